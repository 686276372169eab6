import type { Caller } from "../workload.ts";

/** Polls until `isDone`, for long enough that every retry and timeout of the runtime has had its turn. */
export async function eventually(caller: Caller, isDone: () => boolean | Promise<boolean>): Promise<void> {
  for (let waitedMs = 0; waitedMs < 400_000 && !(await isDone()); waitedMs += 2_000) await caller.sleep(2_000);
}

/** The same for as long as ever fewer are left. Gives those that are left in the end. */
export async function untilNoneLeft<T>(caller: Caller, find: () => T[] | Promise<T[]>): Promise<T[]> {
  let left: T[] = [];
  for (let fewest = Infinity; ; fewest = left.length) {
    await eventually(caller, async () => (left = await find()).length === 0);
    if (left.length === 0 || left.length >= fewest) return left;
  }
}
