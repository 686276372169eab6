import { isDeepStrictEqual } from "node:util";
import type { Codec, Wire } from "@quern/core/codec";
import type { ShownValue } from "../state/index.ts";

// What a commit changed, as the steps that take it back. A repeated request is shown the value as it was, so that it
// takes the branches that it took the first time.

/** Without `before`, the place was empty. In a Set, it says that the member was there. */
type Undo = readonly [path: readonly unknown[], before?: unknown];

/** This is a stored format. */
type Past = readonly [version: number, existed: boolean, undos: readonly Undo[]];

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

function findUndos(before: unknown, after: unknown, path: readonly unknown[], undos: Undo[]): void {
  if (isDeepStrictEqual(before, after)) return;
  const isAlike =
    !isPrimitive(before) && !isPrimitive(after) && Object.getPrototypeOf(before) === Object.getPrototypeOf(after);
  const old = isAlike && path.length < MAX_DEPTH ? entriesOf(before) : undefined;
  const now = old && entriesOf(after);
  if (old === undefined || now === undefined) return void undos.push([path, before]);
  for (const [key, item] of old) {
    if (undos.length > MAX_UNDOS) return;
    if (!now.has(key)) undos.push([[...path, key], item]);
    else if (!Object.is(item, now.get(key))) findUndos(item, now.get(key), [...path, key], undos);
  }
  if (!Array.isArray(before)) {
    for (const key of now.keys()) if (!old.has(key) && undos.length <= MAX_UNDOS) undos.push([[...path, key]]);
  } else if (before.length < (after as unknown[]).length) undos.push([[...path, "length"], before.length]);
}

/** Undefined if the change is too large to keep. */
export function capturePast(codec: Codec, version: number, before: ShownValue, after: unknown): Wire {
  const undos: Undo[] = [];
  findUndos(before.value, after, [], undos);
  if (undos.length > MAX_UNDOS) return undefined;
  try {
    const wire = codec.capture([version, before.exists, undos] satisfies Past, "value");
    // An upper bound, which counts three bytes for each character.
    return codec.capturedBytes <= 3 * MAX_BYTES ? wire : undefined;
  } catch {
    // Its wrapping has taken a value past the depth limit.
    return undefined;
  }
}

function undo(root: unknown, [path, ...before]: Undo): unknown {
  if (path.length === 0) return before[0];
  const step = (from: unknown, key: unknown): unknown =>
    from instanceof Map
      ? from.get(key)
      : hasFields(from) && Object.hasOwn(from, key as string)
        ? from[key as string]
        : undefined;
  // Later commits may have changed the value in any way, so the place may be gone.
  const holder = path.slice(0, -1).reduce(step, root);
  const key = path.at(-1);
  if (holder instanceof Map || holder instanceof Set) {
    if (before.length === 0) holder.delete(key);
    else if (holder instanceof Map) holder.set(key, before[0]);
    else holder.add(key);
  } else if (Array.isArray(holder) && key === "length") holder.length = Math.min(holder.length, Number(before[0]) || 0);
  else if (hasFields(holder)) {
    if (before.length === 0) delete holder[key as string];
    else holder[key as string] = before[0];
  }
  return root;
}

/** A copy of the value without those commits, which are oldest first. Undefined if it has been migrated since. */
export function valueBefore(
  codec: Codec,
  version: number,
  value: unknown,
  pasts: readonly Wire[],
): ShownValue | undefined {
  let shown: ShownValue = { value: codec.copy(value, "value"), exists: true };
  for (const wire of pasts.toReversed()) {
    const [versionThen, existed, undos] = codec.restore(codec.duplicate(wire)) as Past;
    if (versionThen !== version) return undefined;
    shown = { value: undos.reduce(undo, shown.value), exists: existed };
  }
  return shown;
}
