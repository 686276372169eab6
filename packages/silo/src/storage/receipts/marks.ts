import { keyOfMessage, type Sequence } from "./identity.ts";
import { keyName, type Receipt, type Span } from "./receipt.ts";

/** Past this the oldest gaps are joined, which errs towards letting a replay through. */
const MAX_GAPS = 64;

/** Whether the mark proves that the message has been handled, or has been given up on and is only repeated. */
export function isBehindMark(mark: Receipt, { number, isReplay }: Sequence): boolean {
  if (number >= (mark.proof as number)) return false;
  return !isReplay || !mark.gaps.some(([from, to]) => from <= number && number <= to);
}

function withGap(gaps: readonly Span[], [from, to]: Span): Span[] {
  const last = gaps.at(-1);
  const all: Span[] =
    last !== undefined && last[1] >= from - 1 ? [...gaps.slice(0, -1), [last[0], to]] : [...gaps, [from, to]];
  if (all.length > MAX_GAPS) all.splice(0, 2, [(all[0] as Span)[0], (all[1] as Span)[1]]);
  return all;
}

/** What must be kept when a sender's mark moves on to a later message. */
export function moveMark(
  mark: Receipt | undefined,
  { sender, number, buriedThrough, carried }: Sequence,
): { readonly gaps: readonly Span[]; readonly pinned?: Receipt } {
  const from = (mark?.proof ?? 0) as number;
  const wasBuriedOnTheWay = carried !== undefined && carried[1] >= (mark?.place ?? 0);
  const to = wasBuriedOnTheWay ? number - 1 : Math.min(number - 1, buriedThrough ?? number);
  const gaps = to >= from ? withGap(mark?.gaps ?? [], [from, to]) : (mark?.gaps ?? []);
  const mayBeBuried = buriedThrough === undefined ? mark?.isFinished === false : to >= from;
  if (mark === undefined || !(mayBeBuried || mark.isPinned)) return { gaps };
  const name = keyName(keyOfMessage({ sender, number: from }));
  return { gaps, pinned: { ...mark, name, proof: "", isPinned: true, place: undefined, gaps: [] } };
}
