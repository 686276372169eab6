/** The first cannot end before the second has. */
export type Wait = readonly [waiter: string, awaited: string];

/** The waits that remain when those for something that itself waits for nothing are taken away, again and again. */
function withoutDeadEnds(waits: readonly Wait[]): Wait[] {
  const openWaits = new Map<string, number>();
  const waitersOf = new Map<string, string[]>();
  for (const [waiter, awaited] of waits) {
    openWaits.set(waiter, (openWaits.get(waiter) ?? 0) + 1);
    const waiters = waitersOf.get(awaited);
    if (waiters === undefined) waitersOf.set(awaited, [waiter]);
    else waiters.push(waiter);
  }
  const free = new Set([...waitersOf.keys()].filter((node) => !openWaits.has(node)));
  for (const node of free) {
    for (const waiter of waitersOf.get(node) ?? []) {
      const left = (openWaits.get(waiter) ?? 0) - 1;
      openWaits.set(waiter, left);
      if (left === 0) free.add(waiter);
    }
  }
  return waits.filter(([, awaited]) => !free.has(awaited));
}

/** What lies on a cycle of waits, or between two. Whatever only waits for a cycle goes on once that is broken. */
export function deadlocked(waits: readonly Wait[]): Set<string> {
  const reversed = withoutDeadEnds(waits).map(([waiter, awaited]): Wait => [awaited, waiter]);
  return new Set(withoutDeadEnds(reversed).map(([node]) => node));
}
