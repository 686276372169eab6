import type { Clock } from "@quern/core/environment";
import { expect, it } from "vitest";
import { KeepAlive } from "./keep-alive.ts";

/** The seconds at which a link among so many is pinged and given up, when nothing ever answers. */
function silence(siblings: number, askAtSecond?: number) {
  let next: (() => void) | undefined;
  let second = 0;
  const seen = { pings: [] as number[], givenUpAt: 0 };
  const clock = { setTimer: (_: number, callback: () => void) => ((next = callback), { cancel() {} }) };
  const keepAlive = new KeepAlive(clock as unknown as Clock, {
    siblings: () => siblings,
    ping: () => void seen.pings.push(second),
    giveUp: () => void (seen.givenUpAt = second),
  });
  keepAlive.start();
  for (let tick = next; tick !== undefined; tick = next) {
    if (second === askAtSecond) keepAlive.noteAsked();
    next = undefined;
    second += 3;
    tick();
  }
  return { firstPingAt: seen.pings[0], pings: seen.pings.length, givenUpAt: seen.givenUpAt };
}

it.each([
  [1, 6, 24],
  [10, 6, 24],
  [50, 36, 54],
  [500, 60, 78],
])("pings an unused link among %i after %i s, and gives it up after %i s", (siblings, firstPingAt, givenUpAt) => {
  expect(silence(siblings)).toEqual({ firstPingAt, pings: 6, givenUpAt });
});

it("does not wait that long on a link that owes an answer", () => {
  expect(silence(500, 0)).toMatchObject({ firstPingAt: 6, givenUpAt: 24 });
  expect(silence(500, 30)).toMatchObject({ firstPingAt: 33, givenUpAt: 51 });
});
