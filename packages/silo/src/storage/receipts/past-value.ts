import { isDeepStrictEqual } from "node:util";
import { crc32 } from "node:zlib";
import { type Codec, packWire, type Wire } from "@quern/core/codec";
import type { ShownValue } from "../state/index.ts";

// What a commit changed, as the steps that take it back. A repeated request is shown the value as it was, so that it
// takes the branches that it took the first time.

/** `left` is a checksum of what the commit left at that place. Without `before`, the place was empty. */
type Replaced = readonly [path: readonly unknown[], left: number, before?: unknown];
/** Items that were pushed to the list at the path, and their checksum. */
interface Pushed {
  readonly path: readonly unknown[];
  readonly from: number;
  readonly to: number;
  readonly left: number;
}
type Undo = Replaced | Pushed;

/** This is a stored format. */
type Past = readonly [version: number, existed: boolean, undos: readonly Undo[]];

const EMPTY = -1;
const MAX_UNDOS = 32;
const MAX_DEPTH = 8;
const MAX_BYTES = 1_024;

type Fields = Record<string, unknown>;

function hasFields(value: unknown): value is Fields {
  return (
    Array.isArray(value) ||
    (typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype)
  );
}

function isPrimitive(value: unknown): boolean {
  return typeof value !== "object" || value === null;
}

/** Undefined for a value that is only ever replaced whole. */
function entriesOf(value: unknown): ReadonlyMap<unknown, unknown> | undefined {
  if (hasFields(value)) return Object.hasOwn(value, "__proto__") ? undefined : new Map(Object.entries(value));
  if (!(value instanceof Map || value instanceof Set) || ![...value.keys()].every(isPrimitive)) return undefined;
  return value instanceof Map ? value : new Map(Array.from(value, (member) => [member, true]));
}

function checksumOf(codec: Codec, value: unknown): number {
  return crc32(packWire(codec.capture(value, "value")));
}

function findUndos(codec: Codec, before: unknown, after: unknown, path: readonly unknown[], undos: Undo[]): void {
  if (isDeepStrictEqual(before, after)) return;
  const isAlike =
    !isPrimitive(before) && !isPrimitive(after) && Object.getPrototypeOf(before) === Object.getPrototypeOf(after);
  const old = isAlike && path.length < MAX_DEPTH ? entriesOf(before) : undefined;
  const now = old && entriesOf(after);
  if (old === undefined || now === undefined) return void undos.push([path, checksumOf(codec, after), before]);
  for (const [key, item] of old) {
    if (undos.length > MAX_UNDOS) return;
    if (!now.has(key)) undos.push([[...path, key], EMPTY, item]);
    else if (!Object.is(item, now.get(key))) findUndos(codec, item, now.get(key), [...path, key], undos);
  }
  if (!Array.isArray(before) || !Array.isArray(after)) {
    for (const [key, item] of now)
      if (!old.has(key) && undos.length <= MAX_UNDOS) undos.push([[...path, key], checksumOf(codec, item)]);
  } else if (before.length < after.length)
    undos.push({ path, from: before.length, to: after.length, left: checksumOf(codec, after.slice(before.length)) });
}

/** Undefined if the change is too large to keep. */
export function capturePast(codec: Codec, version: number, before: ShownValue, after: unknown): Wire {
  const undos: Undo[] = [];
  try {
    findUndos(codec, before.value, after, [], undos);
    if (undos.length > MAX_UNDOS) return undefined;
    const wire = codec.capture([version, before.exists, undos] satisfies Past, "value");
    // An upper bound, which counts three bytes for each character.
    return codec.capturedBytes <= 3 * MAX_BYTES ? wire : undefined;
  } catch {
    // The write will refuse the value, or its wrapping here has taken it past the depth limit.
    return undefined;
  }
}

/** In a list, so that a place which is empty differs from one that holds undefined. */
function contentOf(holder: unknown, key: unknown): [] | [unknown] {
  if (holder instanceof Map) return holder.has(key) ? [holder.get(key)] : [];
  if (holder instanceof Set) return holder.has(key) ? [true] : [];
  return hasFields(holder) && Object.hasOwn(holder, key as string) ? [holder[key as string]] : [];
}

/** Later commits may have changed the value in any way, so the place may be gone. */
function valueAt(root: unknown, path: readonly unknown[]): unknown {
  return path.reduce((holder, key) => contentOf(holder, key)[0], root);
}

function undo(root: unknown, step: Undo, isAsLeft: (content: [] | [unknown], left: number) => boolean): unknown {
  if ("from" in step) {
    const { from, to, left } = step;
    const list = valueAt(root, step.path);
    if (Array.isArray(list) && isAsLeft([list.slice(from, to)], left)) list.splice(from, to - from);
    return root;
  }
  const [path, left, ...before] = step;
  if (path.length === 0) return isAsLeft([root], left) ? before[0] : root;
  const holder = valueAt(root, path.slice(0, -1));
  const key = path.at(-1);
  if (!isAsLeft(contentOf(holder, key), left)) return root;
  if (holder instanceof Map || holder instanceof Set) {
    if (before.length === 0) holder.delete(key);
    else if (holder instanceof Map) holder.set(key, before[0]);
    else holder.add(key);
  } else if (hasFields(holder) && !(Array.isArray(holder) && key === "length")) {
    if (before.length === 0) delete holder[key as string];
    else holder[key as string] = before[0];
  }
  return root;
}

/**
 * A copy of the value without those commits, which are oldest first. Undefined if it has been migrated since. With
 * `keepsLater`, what others have changed since stays as it is now, since a further commit might be based on it.
 */
export function valueBefore(
  codec: Codec,
  { version, current }: { readonly version: number; readonly current: unknown },
  pasts: readonly Wire[],
  keepsLater: boolean,
): ShownValue | undefined {
  const isAsLeft = (content: [] | [unknown], left: number): boolean =>
    !keepsLater || left === (content.length === 0 ? EMPTY : checksumOf(codec, content[0]));
  let shown: ShownValue = { value: codec.copy(current, "value"), exists: true };
  for (const wire of pasts.toReversed()) {
    const [versionThen, existed, undos] = codec.restore(codec.duplicate(wire)) as Past;
    if (versionThen !== version) return undefined;
    shown = { value: undos.reduce((value, step) => undo(value, step, isAsLeft), shown.value), exists: existed };
  }
  return shown;
}
