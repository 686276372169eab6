import { expect, it } from "vitest";
import type { Sequence } from "./identity.ts";
import { isBehindMark, moveMark } from "./marks.ts";
import type { Receipt } from "./receipt.ts";

function markAfter(orders: Omit<Sequence, "sender">[]): Receipt {
  let mark: Receipt | undefined;
  for (const order of orders) {
    const { gaps, reach } = moveMark(mark, { sender: "s", ...order });
    mark = { proof: order.number, gaps, reach, isFinished: true, isPinned: false } as Receipt;
  }
  return mark!;
}
const letsThrough = (mark: Receipt, number: number) =>
  !isBehindMark(mark, { sender: "s", number, run: 1, isReplay: true });

it("opens no gap in what an earlier subscription has handled, when a rewind passes it", () => {
  const first = [10, 11, 12].map((number) => ({ number, run: 1, buriedThrough: -1 }));
  const rewind = [5, 20].map((number) => ({ number, run: 2, buriedThrough: 19 }));
  const mark = markAfter([...first, ...rewind]);
  expect([7, 11, 15].map((number) => letsThrough(mark, number))).toEqual([true, false, true]);
});

it("lets the replays of more dead letters through than it has gaps for", () => {
  const buried = Array.from({ length: 200 }, (_, at) => 5 * at + 2);
  const mark = markAfter(
    buried.flatMap((last) => [1, 2, 3, 4].map((step) => ({ number: last + step, run: 1, buriedThrough: last }))),
  );
  expect([mark.gaps.length, buried.every((number) => letsThrough(mark, number))]).toEqual([64, true]);
  expect(letsThrough(mark, buried.at(-1)! + 2)).toBe(false);
});
