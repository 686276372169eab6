/** A chunk splits above this size, and joins a neighbour if together they have half of it. */
const MAX_CHUNK = 512;

interface Chunk<Value> {
  readonly keys: string[];
  readonly values: Value[];
}

/** A map in the order of its keys' code units. It is cut into chunks so that a change moves few entries. */
export class SortedMap<Value> {
  /** In order, and none is empty. */
  readonly #chunks: Chunk<Value>[] = [];

  get isEmpty(): boolean {
    return this.#chunks.length === 0;
  }

  get(key: string): Value | undefined {
    const { chunk, index } = this.#find(key);
    return chunk?.keys[index] === key ? chunk.values[index] : undefined;
  }

  set(key: string, value: Value): void {
    const { chunk, chunkIndex, index } = this.#find(key);
    if (chunk === undefined) {
      this.#chunks.push({ keys: [key], values: [value] });
    } else if (chunk.keys[index] === key) {
      chunk.values[index] = value;
    } else {
      chunk.keys.splice(index, 0, key);
      chunk.values.splice(index, 0, value);
      if (chunk.keys.length <= MAX_CHUNK) return;
      const upper = { keys: chunk.keys.splice(MAX_CHUNK / 2), values: chunk.values.splice(MAX_CHUNK / 2) };
      this.#chunks.splice(chunkIndex + 1, 0, upper);
    }
  }

  delete(key: string): void {
    const { chunk, chunkIndex, index } = this.#find(key);
    if (chunk?.keys[index] !== key) return;
    chunk.keys.splice(index, 1);
    chunk.values.splice(index, 1);
    if (chunk.keys.length === 0) this.#chunks.splice(chunkIndex, 1);
    else if (!this.#joinWithNext(chunkIndex)) this.#joinWithNext(chunkIndex - 1);
  }

  /** The entries from `from` to just before `to`, or the same backwards. The map must not change meanwhile. */
  *between(from: string, to: string, reverse: boolean): Generator<[key: string, value: Value]> {
    const step = reverse ? -1 : 1;
    let { chunk, chunkIndex, index } = this.#find(reverse ? to : from);
    if (reverse) index--;
    while (chunk !== undefined) {
      for (; index >= 0 && index < chunk.keys.length; index += step) {
        const key = chunk.keys[index] as string;
        if (key < from || key >= to) return;
        yield [key, chunk.values[index] as Value];
      }
      chunkIndex += step;
      chunk = this.#chunks[chunkIndex];
      index = reverse ? (chunk?.keys.length ?? 0) - 1 : 0;
    }
  }

  /** Where the key is, or would go. There is a chunk unless the map is empty. */
  #find(key: string): { chunk: Chunk<Value> | undefined; chunkIndex: number; index: number } {
    const chunks = this.#chunks;
    const chunkIndex = countWhile(chunks.length - 1, (at) => (chunks[at + 1]?.keys[0] as string) <= key);
    const chunk = chunks[chunkIndex];
    const keys = chunk?.keys ?? [];
    return { chunk, chunkIndex, index: countWhile(keys.length, (at) => (keys[at] as string) < key) };
  }

  #joinWithNext(chunkIndex: number): boolean {
    const lower = this.#chunks[chunkIndex];
    const upper = this.#chunks[chunkIndex + 1];
    if (!lower || !upper || lower.keys.length + upper.keys.length > MAX_CHUNK / 2) return false;
    lower.keys.push(...upper.keys);
    lower.values.push(...upper.values);
    this.#chunks.splice(chunkIndex + 1, 1);
    return true;
  }
}

/** By bisection, how many of the first `length` positions hold. Those that do must come first. */
export function countWhile(length: number, holds: (position: number) => boolean): number {
  let low = 0;
  let high = length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (holds(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}
