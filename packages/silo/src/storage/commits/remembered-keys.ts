import type { Wire } from "@quern/core/codec";

/** What tells a repeat of a request from a new one. */
export interface Identity {
  readonly key: string;
  /** The fingerprint of a caller's request, or the number of a sender's message. */
  readonly proof: string | number;
}

/** A caller's key, or the latest message of one sender: messages from one sender come in order. */
export interface Remembered extends Identity {
  readonly result: Wire;
  readonly rememberedAt: number;
}

export interface KeyLimits {
  readonly windowMs: number;
  readonly maxKeys: number;
}

/** This is a stored format. */
export type StoredKey = readonly [key: string, proof: string | number, result: Wire, rememberedAt: number];

// A state may have thousands, so a search reads these two fields in place.
const KEY = 0;
const REMEMBERED_AT = 3;

function packKey({ key, proof, result, rememberedAt }: Remembered): StoredKey {
  return [key, proof, result, rememberedAt];
}

function unpackKey([key, proof, result, rememberedAt]: StoredKey): Remembered {
  return { key, proof, result, rememberedAt };
}

export function findRemembered(keys: readonly StoredKey[], key: string): Remembered | undefined {
  const found = keys.findLast((stored) => stored[KEY] === key);
  return found && unpackKey(found);
}

/** The keys that are still in the window, with one more. */
export function remember(keys: readonly StoredKey[], added: Remembered, { windowMs, maxKeys }: KeyLimits): StoredKey[] {
  const windowStart = added.rememberedAt - windowMs;
  const kept = keys.filter((stored) => stored[KEY] !== added.key && stored[REMEMBERED_AT] > windowStart);
  return [...kept.slice(Math.max(0, kept.length + 1 - maxKeys)), packKey(added)];
}
