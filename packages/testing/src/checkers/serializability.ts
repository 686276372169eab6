import type { Violation } from "./history.ts";

/** A transaction over lists that only grow. One that ended in an error of its own counts, with no appends. */
export interface ListTransaction {
  /** What it appends. */
  readonly id: number;
  readonly invokedAt: number;
  readonly returnedAt: number;
  /** Each list as it first saw it. */
  readonly reads: ReadonlyMap<string, readonly number[]>;
}

type Graph = Map<number, number[]>;

function findCycle(graph: Graph): number[] | undefined {
  const done = new Set<number>();
  const path: number[] = [];
  const visit = (node: number): number[] | undefined => {
    if (done.has(node)) return undefined;
    if (path.includes(node)) return path.slice(path.indexOf(node));
    path.push(node);
    for (const next of graph.get(node) ?? []) {
      const cycle = visit(next);
      if (cycle !== undefined) return cycle;
    }
    done.add(path.pop() as number);
    return undefined;
  };
  for (const node of graph.keys()) {
    const cycle = visit(node);
    if (cycle !== undefined) return cycle;
  }
  return undefined;
}

/**
 * Strict serializability. The final lists give the order of the appends, and each read places its transaction between
 * two of them. With the order in time, that must leave no cycle.
 */
export function checkSerializable(
  transactions: readonly ListTransaction[],
  lists: ReadonlyMap<string, readonly number[]>,
): Violation[] {
  const rule = "transactions and their errors are strictly serializable";
  const graph: Graph = new Map();
  const order = (first: number | undefined, second: number | undefined): void => {
    if (first === undefined || second === undefined || first === second) return;
    if (graph.get(first)?.push(second) === undefined) graph.set(first, [second]);
  };
  for (const list of lists.values()) list.forEach((id, at) => order(list[at - 1], id));
  for (const { id, returnedAt, reads } of transactions) {
    for (const [key, seen] of reads) {
      const list = lists.get(key) ?? [];
      if (seen.some((entry, at) => list[at] !== entry))
        return [{ rule, detail: `${id} saw [${seen.join()}] in ${key}, which ends as [${list.join()}].` }];
      order(seen.at(-1), id);
      order(id, list[seen.length]);
    }
    for (const later of transactions) if (returnedAt < later.invokedAt) order(id, later.id);
  }
  const cycle = findCycle(graph);
  return cycle === undefined
    ? []
    : [{ rule, detail: `Each must come before the next: ${[...cycle, cycle[0]].join(", ")}.` }];
}
