import { describe, expect, it } from "vitest";
import { cronOf } from "./cron.ts";

const MINUTE = 60_000;
const DAY = 86_400_000;

/** With changes of half an hour, of two hours, at midnight, at a quarter to, and of a whole day. */
const CHANGES = [
  ["Europe/Oslo", "2030-03-31", "2030-10-27"],
  ["America/New_York", "2030-03-10", "2030-11-03"],
  ["Australia/Lord_Howe", "2030-04-06", "2030-10-05"],
  ["Antarctica/Troll", "2030-03-31", "2030-10-27"],
  ["America/Havana", "2030-03-10", "2030-11-03"],
  ["America/Santiago", "2021-04-04", "2021-09-05"],
  ["Pacific/Chatham", "2030-04-06", "2030-09-28"],
  ["Pacific/Apia", "2011-09-24", "2011-12-30"],
] as const;

const range = (count: number, step = 1) => Array.from({ length: count }, (_, index) => index * step);
const MINUTES = { "*/15": range(4, 15), "0": [0], "30": [30], "10,35": [10, 35], "45": [45], "*/5": range(12, 5) };
const PACES = { "*": range(24), "*/2": range(12, 2), "0-23": range(24) };
const HOURS = { ...PACES, "0": [0], "1": [1], "2": [2], "3": [3], "23": [23], "1-3": [1, 2, 3] };

/** What the zone's clocks show at every fifth minute, read as UTC. */
function readings(timeZone: string, from: number, to: number): [time: number, shown: number][] {
  const format = new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "medium" });
  return range((to - from) / (5 * MINUTE), 5 * MINUTE).map((ms) => [
    from + ms,
    Date.parse(`${format.format(from + ms).replace(" ", "T")}Z`),
  ]);
}

function oracle(clock: [number, number][], matches: (shown: Date) => boolean, isPace: boolean): number[] {
  const ticks = new Set<number>();
  let highest = (clock[0]?.[1] as number) - 5 * MINUTE;
  for (const [time, shown] of clock) {
    for (let skipped = highest + 5 * MINUTE, at = time; skipped < shown; skipped += 5 * MINUTE, at += 5 * MINUTE)
      if (matches(new Date(skipped))) ticks.add(at);
    if (matches(new Date(shown)) && (isPace || shown > highest)) ticks.add(time);
    highest = Math.max(highest, shown);
  }
  return [...ticks].sort((a, b) => a - b);
}

describe("a cron schedule in a time zone", () => {
  it.each(CHANGES.flatMap(([zone, ...days]) => days.map((day) => [zone, day])))(
    "agrees with a reading of the clocks in %s around %s, from any moment",
    (timeZone, day) => {
      const middle = Date.parse(day);
      const clock = readings(timeZone, middle - 2 * DAY, middle + 4 * DAY);
      const weekday = new Date(middle).getUTCDay();
      let drawn = 0;
      for (const [minute, minutes] of Object.entries(MINUTES)) {
        for (const [hour, hours] of Object.entries(HOURS)) {
          const isWeekly = ++drawn % 4 === 0;
          const cron = `${minute} ${hour} * * ${isWeekly ? weekday : "*"}`;
          const matches = (shown: Date) =>
            minutes.includes(shown.getUTCMinutes()) &&
            hours.includes(shown.getUTCHours()) &&
            (!isWeekly || shown.getUTCDay() === weekday);
          const ticks = oracle(clock, matches, hour in PACES);
          const next = cronOf(cron, timeZone);
          const moments = range(40, 71 * MINUTE + 1).map((ms) => middle - DAY / 2 + ms + drawn * MINUTE);
          const nearChange = ticks.filter((tick) => tick > middle - DAY / 2 && tick < middle + DAY);
          for (const after of [...moments, ...nearChange]) {
            const expected = ticks.find((tick) => tick > after);
            if (expected !== undefined && next(after) !== expected)
              expect(new Date(next(after) ?? 0), `${cron} after ${new Date(after).toISOString()}`).toEqual(
                new Date(expected),
              );
          }
          if (ticks.length > 0) expect(next(middle - 2 * DAY - 1), cron).toBe(ticks[0]);
        }
      }
    },
  );

  it("finds a tick that is several changes of the clocks away, and ends when there is none", () => {
    expect(cronOf("0 12 29 2 *", "Europe/Oslo")(Date.UTC(2029, 6))).toBe(Date.UTC(2032, 1, 29, 11));
    expect(cronOf("0 0 12 1 1 * 2030", "Europe/Oslo")(Date.UTC(2030, 6))).toBeUndefined();
  });

  it("reads the hour of six fields, and of @hourly", () => {
    const firstTwo = Date.UTC(2030, 9, 27, 0);
    for (const cron of ["0 0 * * * *", "@hourly"])
      expect(cronOf(cron, "Europe/Oslo")(firstTwo)).toBe(firstTwo + 60 * MINUTE);
    expect(cronOf("0 * 2 * * *", "Europe/Oslo")(firstTwo + 59 * MINUTE)).toBe(Date.UTC(2030, 9, 28, 1));
  });
});
