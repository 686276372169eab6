import { createRequire } from "node:module";
import type { Cron } from "croner";
import { changeBetween, type OffsetMs, offsetsOf } from "./time-zone.ts";

/** Gives the first tick after a time, or undefined if there is none. */
export type NextTick = (after: number) => number | undefined;

const DAY_MS = 86_400_000;

let CronClass: typeof Cron | undefined;

/** The library sees only UTC, since it loses ticks where the clocks change. */
function inUtc(cron: string): NextTick {
  CronClass ??= (createRequire(import.meta.url)("croner") as { Cron: typeof Cron }).Cron;
  // To the library, a "?" beside a day or a weekday would mean "or on any other day".
  const pattern = new CronClass(cron.replaceAll("?", "*"), { utcOffset: 0 });
  const ask: NextTick = (after) => pattern.nextRun(new Date(after))?.getTime();
  return (after) => {
    const next = ask(after);
    if (next === undefined || next - after < DAY_MS) return next;
    // It also tries 30 and 31 February, and goes on from where those fall in March, past the days before.
    const passedOver = ask(Date.UTC(new Date(next).getUTCFullYear(), 2, 1) - 1000) ?? next;
    return passedOver > after ? Math.min(passedOver, next) : next;
  };
}

function hasWildcardHour(cron: string): boolean {
  const fields = cron.toLowerCase().split(/\s+/);
  return fields[0] === "@hourly" || /^(?:[*?]|0-23$)/.test(fields[fields.length === 5 ? 1 : 2] ?? "");
}

/**
 * A time that the clocks skip ticks as if they had not changed yet. One that they repeat ticks again only if the
 * schedule is a pace, and not a time of day.
 */
function inZone(nextOnWall: NextTick, offsetMs: OffsetMs, isPace: boolean): NextTick {
  const nextWith = (offset: number, after: number): number =>
    (nextOnWall(after + offset) ?? Number.POSITIVE_INFINITY) - offset;
  function nextIfNoChange(after: number): number {
    const offset = offsetMs(after + 1);
    const changedAt = changeBetween(offsetMs, after - DAY_MS, after + 1);
    if (changedAt === undefined) return nextWith(offset, after);
    const before = offsetMs(changedAt - 1);
    const settledAt = changedAt + Math.abs(offset - before);
    if (offset < before) return nextWith(offset, isPace ? after : Math.max(after, settledAt - 1));
    const skipped = nextWith(before, after);
    return Math.min(nextWith(offset, after), skipped < settledAt ? skipped : Number.POSITIVE_INFINITY);
  }
  return (after) => {
    for (let from = after; ; ) {
      const next = nextIfNoChange(from);
      const horizon = Math.min(next, from + 2 * DAY_MS);
      const changesAt = changeBetween(offsetMs, from + 1, horizon);
      if (changesAt !== undefined) from = changesAt - 1;
      else if (next === horizon) return next;
      else if (next === Number.POSITIVE_INFINITY) return undefined;
      // No change of the clocks brings a tick more than a day closer.
      else from = Math.max(from + 1, next - 2 * DAY_MS);
    }
  };
}

export function cronOf(cron: string, timeZone: string | undefined): NextTick {
  return timeZone === undefined ? inUtc(cron) : inZone(inUtc(cron), offsetsOf(timeZone), hasWildcardHour(cron));
}
