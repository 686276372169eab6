/** Grains hash to this many slots. Every silo and client of a cluster must agree on it, and on the hashes. */
export const RING_SLOTS = 4096;

function mix(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}

/** FNV-1a over UTF-16 code units, then mixed. Stored partition numbers come from it, so it never changes. */
export function hashText(text: string, seed: number = 0x811c9dc5): number {
  let hash = seed;
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193);
  return mix(hash);
}

export function slotOf(grainType: string, key: string): number {
  return hashText(key, hashText(grainType)) % RING_SLOTS;
}

const UNKNOWN = -1;

/**
 * Says which silo owns each slot, by rendezvous hashing: a join takes an even share from every silo and moves nothing
 * else, and a silo loses a slot only to one that has joined.
 */
export class Ring {
  readonly siloIds: readonly string[];
  readonly #hashes: readonly number[];
  /** Each slot's owner, as an index of `siloIds`. They are worked out when first wanted. */
  readonly #owners = new Int32Array(RING_SLOTS).fill(UNKNOWN);

  constructor(siloIds: Iterable<string>) {
    this.siloIds = [...siloIds].sort();
    this.#hashes = this.siloIds.map((id) => hashText(id));
  }

  /** Undefined if there is no silo. */
  ownerOf(slot: number): string | undefined {
    if (this.#owners[slot] === UNKNOWN) this.#owners[slot] = this.#elect(slot, this.siloIds.keys());
    return this.siloIds[this.#owners[slot] as number];
  }

  /** The ring of those silos, which is this one if they are the same. An owner that stays has only newcomers to beat. */
  with(siloIds: Iterable<string>): Ring {
    const next = new Ring(siloIds);
    const indexInNext = this.siloIds.map((id) => next.siloIds.indexOf(id));
    const newcomers = [...next.siloIds.keys()].filter((index) => !indexInNext.includes(index));
    if (newcomers.length === 0 && next.siloIds.length === this.siloIds.length) return this;
    for (let slot = 0; slot < RING_SLOTS; slot++) {
      const before = this.#owners[slot] as number;
      const owner = before === UNKNOWN ? UNKNOWN : (indexInNext[before] as number);
      if (owner !== UNKNOWN) next.#owners[slot] = next.#elect(slot, newcomers, owner);
    }
    return next;
  }

  #elect(slot: number, challengers: Iterable<number>, holder = UNKNOWN): number {
    const salt = mix(slot + 1);
    let winner = holder;
    let highest = holder === UNKNOWN ? -1 : mix((this.#hashes[holder] as number) ^ salt);
    for (const index of challengers) {
      const score = mix((this.#hashes[index] as number) ^ salt);
      if (score < highest || (score === highest && index > winner)) continue;
      winner = index;
      highest = score;
    }
    return winner;
  }
}
