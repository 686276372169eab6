import { keyOfMessage, type Sequence } from "./identity.ts";
import { keyName, type Reach, type Receipt, type Span } from "./receipt.ts";

/** Past this the oldest gaps are joined, which errs towards letting a replay through. */
const MAX_GAPS = 64;
/** Past this the oldest runs are joined, which errs towards skipping what lay between them in a rewind. */
const MAX_RUNS = 256;

function includes(spans: readonly Span[], number: number): boolean {
  return spans.some(([from, to]) => from <= number && number <= to);
}

function withSpan(spans: readonly Span[], [from, to]: Span, most: number): Span[] {
  const [before, after] = [spans.filter((span) => span[1] < from - 1), spans.filter((span) => span[0] > to + 1)];
  const touched = spans.slice(before.length, spans.length - after.length);
  const all: Span[] = [
    ...before,
    [Math.min(from, touched[0]?.[0] ?? from), Math.max(to, touched.at(-1)?.[1] ?? to)],
    ...after,
  ];
  if (all.length > most) all.splice(0, 2, [(all[0] as Span)[0], (all[1] as Span)[1]]);
  return all;
}

function isSameRun({ reach }: Receipt, { run }: Sequence): boolean {
  return run === undefined || reach?.run === undefined || reach.run === run;
}

/** A mark says nothing about a log that has replaced its own. */
export function markFor(mark: Receipt | undefined, { origin }: Sequence): Receipt | undefined {
  const known = mark?.reach?.origin;
  return known === undefined || origin === undefined || known === origin ? mark : undefined;
}

/** Whether the mark proves that the message has been handled, or has been given up on and is only repeated. */
export function isBehindMark(mark: Receipt, order: Sequence): boolean {
  const { number, isReplay } = order;
  const proof = mark.proof as number;
  if (number === proof || (isReplay && includes(mark.gaps, number))) return false;
  if (number < proof && (isSameRun(mark, order) || number >= (mark.reach?.start ?? 0))) return true;
  return includes(mark.reach?.covered ?? [], number);
}

/** Whether the message is in the batch that the mark records, whose handler may not have come to its end. */
export function isInOpenBatch(mark: Receipt, { number, carried }: Sequence): boolean {
  const isSameCopy = carried === undefined || carried[0] <= (mark.place ?? 0);
  const proof = mark.proof as number;
  return !mark.isFinished && isSameCopy && (mark.reach?.first ?? proof) <= number && number <= proof;
}

/** A replay out of order gets a receipt of its own. Gives the mark if that must then be written too. */
export function besideMark(mark: Receipt, order: Sequence): readonly Receipt[] | undefined {
  const { number, isReplay } = order;
  const isEarlier = number < (mark.proof as number);
  if (isSameRun(mark, order) ? !isEarlier : !isReplay) return undefined;
  const { reach } = mark;
  if (reach === undefined || (isEarlier && number >= reach.start)) return [];
  const covered = withSpan(reach.covered, [number, number], MAX_RUNS);
  return [{ ...mark, gaps: withSpan(mark.gaps, [number, number], MAX_GAPS), reach: { ...reach, covered } }];
}

function reachAfter(mark: Receipt | undefined, order: Sequence): Reach | undefined {
  const { number, run = mark?.reach?.run, origin = mark?.reach?.origin } = order;
  const first = order.first === number ? undefined : order.first;
  if (run === undefined && first === undefined) return undefined;
  if (mark === undefined) return { run, origin, start: first ?? number, first, covered: [] };
  const { start = 0, covered = [] } = mark.reach ?? {};
  if (isSameRun(mark, order))
    return { run, origin, start, first, covered: covered.filter(([from, to]) => from < start || to > number) };
  return {
    run,
    origin,
    start: first ?? number,
    first,
    covered: withSpan(covered, [start, mark.proof as number], MAX_RUNS),
  };
}

/** The numbers below `end` that none of the spans has. */
function outside(spans: readonly Span[], end: number): Span[] {
  const starts = [0, ...spans.map(([, to]) => to + 1)];
  return starts.map((from, index) => [from, Math.min(end, spans[index]?.[0] ?? end) - 1]);
}

/**
 * The numbers that a move of the mark passes, and that may be dead letters. Never the earlier ones of a batch that has
 * committed: they may become dead letters too, and have no receipts to stop their replays.
 */
function gapsOf(mark: Receipt | undefined, order: Sequence, reach: Reach | undefined): Span[] {
  const { number, first = number, buriedThrough = number, carried } = order;
  const proof = (mark?.proof ?? 0) as number;
  if (mark !== undefined && !isSameRun(mark, order)) {
    const hasLetters = buriedThrough >= 0 || (carried?.[1] ?? -1) >= 0;
    return hasLetters ? [[proof, proof], ...outside(reach?.covered ?? [], first)] : [];
  }
  const wasBuriedOnTheWay = carried !== undefined && carried[1] >= (mark?.place ?? 0);
  const end = wasBuriedOnTheWay ? first : Math.min(first, buriedThrough + 1);
  if (end <= proof) return [];
  // A rewind passes what earlier runs have handled, and those have left their own gaps.
  const passed = outside(mark?.reach?.covered ?? [], end).map(([from, to]): Span => [Math.max(from, proof), to]);
  return [[proof, proof], ...passed];
}

/** What must be kept when a sender's mark moves to another message. */
export function moveMark(
  mark: Receipt | undefined,
  order: Sequence,
): Pick<Receipt, "gaps" | "reach"> & { readonly pinned?: Receipt } {
  const reach = reachAfter(mark, order);
  const passed = gapsOf(mark, order, reach).filter(([from, to]) => from <= to);
  const hasGap = passed.length > 0;
  const moved = {
    gaps: passed.reduce<readonly Span[]>((all, gap) => withSpan(all, gap, MAX_GAPS), mark?.gaps ?? []),
    reach,
  };
  const mayBeBuried = order.buriedThrough === undefined ? mark?.isFinished === false : hasGap;
  if (mark === undefined || !(mayBeBuried || mark.isPinned)) return moved;
  const name = keyName(keyOfMessage({ sender: order.sender, number: mark.proof as number }));
  return {
    ...moved,
    pinned: { ...mark, name, proof: "", isPinned: true, place: undefined, gaps: [], reach: undefined },
  };
}
