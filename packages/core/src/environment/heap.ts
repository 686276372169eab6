import { getHeapSpaceStatistics, getHeapStatistics } from "node:v8";
import type { Environment } from "./environment.ts";

/** V8's limit includes the young generation: three semi-spaces of 16 MiB, unless a flag says otherwise. */
const YOUNG_BYTES = 48 * 1024 * 1024;
const SIMULATED_HEAP_BYTES = 2 * 1024 * 1024 * 1024;

/** What long-lived objects may take in this process. */
export function systemHeapLimitBytes(): number {
  const limit = getHeapStatistics().heap_size_limit;
  return Math.max(limit - YOUNG_BYTES, limit / 2);
}

/** The heap use of this process. */
export function systemHeapUse(): number {
  const old = getHeapSpaceStatistics().filter((space) => !space.space_name.startsWith("new_"));
  return old.reduce((sum, space) => sum + space.space_used_size, 0) / systemHeapLimitBytes();
}

/** For the default of a limit that follows the heap. */
export function heapShareBytes({ heapLimitBytes = SIMULATED_HEAP_BYTES }: Environment, share: number): number {
  return Math.floor(heapLimitBytes * share);
}
