import { InvalidArgumentError, messageOf } from "@quern/core/errors";
import { durationOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { ReminderOptions } from "@quern/core/time";
import * as v from "valibot";
import { cronOf } from "./cron.ts";
import { offsetsOf } from "./time-zone.ts";

/** Times are whole milliseconds since the Unix epoch. */
export interface Schedule {
  /** The first tick that has not been delivered. */
  readonly nextAt: number;
  readonly periodMs?: number | undefined;
  readonly cron?: string | undefined;
  readonly timeZone?: string | undefined;
  /** How the first tick was asked for: "in <dueMs>", "at <time>" or "". Older records lack it. */
  readonly start?: string | undefined;
}

export interface DueTick {
  readonly scheduledAt: number;
  readonly missed: number;
  /** Undefined if this is the last. */
  readonly nextAt: number | undefined;
}

const LATEST_TIME = Date.UTC(9999, 0, 1);
/** Cron ticks are counted one by one, and slowly in a time zone. Past this many, `missed` is a lower bound. */
const MAX_COUNTED = { utc: 2_000, zoned: 200 };

const reminderOptions = v.pipe(
  optionsObject({
    dueMs: v.optional(durationOption(0)),
    at: v.optional(
      v.union([v.date(), durationOption(0)], "must be a valid Date, or milliseconds since the Unix epoch"),
    ),
    periodMs: v.optional(durationOption(100)),
    cron: v.optional(
      v.pipe(
        v.string(),
        v.trim(),
        // The library takes a text with a colon for a date.
        v.regex(/^(?:@\w+|[^\s:]+(?:\s+[^\s:]+){4,6})$/, 'must have five or six fields, such as "0 9 * * 1-5"'),
      ),
    ),
    timeZone: v.optional(v.string()),
    payload: v.optional(v.unknown()),
  }),
  v.check((given) => given.dueMs === undefined || given.at === undefined, "must have dueMs or at, not both"),
  v.check((given) => given.periodMs === undefined || given.cron === undefined, "must have periodMs or cron, not both"),
  v.check(
    (given) => (given.dueMs ?? given.at ?? given.periodMs ?? given.cron) !== undefined,
    "must have dueMs, at, periodMs or cron",
  ),
  v.check((given) => given.timeZone === undefined || given.cron !== undefined, "must have cron to go with timeZone"),
);

function firstCronTick(cron: string, timeZone: string | undefined, now: number): number {
  try {
    if (timeZone !== undefined) offsetsOf(timeZone);
  } catch {
    throw new InvalidArgumentError(
      `${JSON.stringify(timeZone)} is not a time zone. Use an IANA name, such as "Europe/Oslo".`,
    );
  }
  try {
    const first = cronOf(cron, timeZone)(now);
    if (first === undefined) throw new Error("no date matches it");
    return first;
  } catch (cause) {
    throw new InvalidArgumentError(`The cron expression ${JSON.stringify(cron)} cannot be used: ${messageOf(cause)}`, {
      cause,
    });
  }
}

export function scheduleOf(options: ReminderOptions, now: number): Schedule {
  const { dueMs, at, cron, timeZone, ...rest } = parseOptions(
    "a reminder",
    reminderOptions,
    options,
    InvalidArgumentError,
  );
  const periodMs = rest.periodMs && Math.round(rest.periodMs);
  const usual = cron === undefined ? now + (periodMs ?? 0) : firstCronTick(cron, timeZone, now);
  const nextAt = Math.ceil(at === undefined ? (dueMs === undefined ? usual : now + dueMs) : Number(at));
  if (nextAt < 0 || nextAt + (periodMs ?? 0) > LATEST_TIME)
    throw new InvalidArgumentError("A reminder must be due between 1970 and 9999.");
  const start = at === undefined ? (dueMs === undefined ? "" : `in ${dueMs}`) : `at ${nextAt}`;
  return { nextAt, periodMs, cron, timeZone, start };
}

/** The latest tick that is due at `now`. The earlier ones are only counted, so an outage ends in no burst. */
export function dueTick(schedule: Schedule, now: number): DueTick {
  const { nextAt: first, periodMs, cron } = schedule;
  if (periodMs !== undefined) {
    const missed = Math.max(0, Math.floor((now - first) / periodMs));
    return { scheduledAt: first + missed * periodMs, missed, nextAt: first + (missed + 1) * periodMs };
  }
  if (cron === undefined) return { scheduledAt: first, missed: 0, nextAt: undefined };
  const after = cronOf(cron, schedule.timeZone);
  const maxCounted = schedule.timeZone === undefined ? MAX_COUNTED.utc : MAX_COUNTED.zoned;
  for (let scheduledAt = first, missed = 0; ; missed++) {
    const nextAt = after(scheduledAt);
    if (nextAt === undefined || nextAt > now) return { scheduledAt, missed, nextAt };
    scheduledAt = missed < maxCounted ? nextAt : latestTick(after, nextAt, now);
  }
}

/** Finds by halving the last tick up to `now`, given one that is due. */
function latestTick(after: (time: number) => number | undefined, due: number, now: number): number {
  let [latest, end] = [due, now];
  while (latest < end) {
    const middle = Math.floor((latest + end) / 2);
    const next = after(middle);
    if (next !== undefined && next <= now) latest = next;
    else end = middle;
  }
  return latest;
}
