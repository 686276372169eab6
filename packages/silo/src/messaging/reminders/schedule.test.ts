import { describe, expect, it } from "vitest";
import { dueTick, scheduleOf } from "./schedule.ts";

function ticks(cron: string, timeZone: string | undefined, from: string, count: number): string[] {
  let schedule = scheduleOf({ cron, ...(timeZone && { timeZone }) }, Date.parse(from));
  return Array.from({ length: count }, () => {
    const { scheduledAt, nextAt = Number.NaN } = dueTick(schedule, schedule.nextAt);
    schedule = { ...schedule, nextAt };
    return new Date(scheduledAt).toISOString().slice(0, 13);
  });
}

describe("a cron schedule", () => {
  it.each([
    ["0 0 12 ? * MON", ["2026-03-09T12", "2026-03-16T12"]],
    ["0 0 1 * ?", ["2026-04-01T00", "2026-05-01T00"]],
  ])("reads the question mark in %s as a star", (cron, expected) => {
    expect(ticks(cron, undefined, "2026-03-07T00:00Z", 2)).toEqual(expected);
  });

  it.each([
    ["0 0 1,30 * *", undefined, "2026-02-07", ["2026-03-01T00", "2026-03-30T00"]],
    ["0 0 */10 * *", undefined, "2028-02-22", ["2028-03-01T00", "2028-03-11T00"]],
    ["0 0 1,2,31 * *", "Asia/Tokyo", "2026-02-07", ["2026-02-28T15", "2026-03-01T15", "2026-03-30T15"]],
    ["0 23 1,30 * *", "America/Los_Angeles", "2026-02-07", ["2026-03-02T07", "2026-03-31T06"]],
    ["0 0 29 2 *", undefined, "2026-02-07", ["2028-02-29T00", "2032-02-29T00"]],
  ])("keeps the first days of March for %s in %s", (cron, timeZone, from, expected) => {
    expect(ticks(cron, timeZone, from, expected.length)).toEqual(expected);
  });

  it.each([undefined, "Europe/Oslo"])("delivers the latest tick after more than it counts, in %s", (timeZone) => {
    const schedule = { cron: "* * * * *", timeZone, nextAt: Date.UTC(2026, 0, 1) };
    expect(dueTick(schedule, Date.UTC(2026, 5, 1, 10, 7, 30))).toMatchObject({
      scheduledAt: Date.UTC(2026, 5, 1, 10, 7),
      nextAt: Date.UTC(2026, 5, 1, 10, 8),
    });
  });

  it("is not a date, which each machine would read in its own time zone", () => {
    expect(() => scheduleOf({ cron: "Dec 25 2027 10:00 PM" }, 0)).toThrow(/five or six fields/);
  });
});
