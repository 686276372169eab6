import { defineState, grainInterface, type ReminderTick } from "@quern/core";
import { sleep } from "@quern/core/environment";
import type { Violation } from "../../checkers/index.ts";
import type { Workload } from "../workload.ts";
import { eventually } from "./eventually.ts";

interface Alarm {
  set(name: string, dueMs: number, isPeriodic: boolean): Promise<void>;
  cancel(name: string): Promise<void>;
}
const Alarm = grainInterface<Alarm>("Alarm", { methods: { set: {}, cancel: {} } });
/** Sets its reminder whenever it is activated, and is activated for each tick. */
const Round = grainInterface<{ begin(): Promise<void> }>("Round", { methods: { begin: {} } });
const ROUNDS = [
  { periodMs: 6_000 },
  { dueMs: 3_000, periodMs: 6_000 },
  { at: 0, periodMs: 6_000 },
  { cron: "*/6 * * * * *" },
] as const;
const LONGEST_TICK_MS = 90_000;
const Rung = defineState("rung", () => ({ count: 0 }));

interface Tracked {
  readonly key: string;
  readonly isPeriodic: boolean;
  /** How long each tick takes. A slow one has its grain to itself. */
  readonly tickMs: number;
  isSet: boolean;
  mayBeCancelled: boolean;
  isCancelled: boolean;
  /** The times for which ticks were due, of those that ran to their end. */
  readonly ticks: number[];
}

/**
 * Reminders that are set and deleted under faults, with handlers that are slow or throw. None that is due is lost, a
 * deleted one stays deleted, and without a fault a slow tick runs once.
 */
export const reminders: Workload = {
  name: "reminders",
  testSeeds: 25,
  start(simulation) {
    const { random, history } = simulation;
    const tracked = new Map<string, Tracked>();
    /** The ticks of each round that has begun. */
    const rounds = new Map<string, number>();
    const violations: Violation[] = [];
    const live = (): [string, Tracked][] => [...tracked].filter(([, each]) => each.isSet && !each.mayBeCancelled);
    return {
      configureSilo(builder, host) {
        builder.addGrainFactory(Round, (context) => ({
          onActivate: () => context.reminders.set("round", ROUNDS[Number(context.key)] ?? ROUNDS[0]),
          begin: async () => {},
          onReminder(): void {
            rounds.set(context.key, (rounds.get(context.key) ?? 0) + 1);
            context.deactivateOnIdle();
          },
        }));
        builder.addGrainFactory(Alarm, (context) => {
          const rung = context.state(Rung);
          return {
            set: (name, dueMs, isPeriodic) =>
              context.reminders.set(name, { dueMs, payload: name, ...(isPeriodic && { periodMs: 7_000 }) }),
            async cancel(name) {
              await context.reminders.delete(name);
              (tracked.get(name) as Tracked).isCancelled = true;
            },
            async onReminder({ name, payload, scheduledAt }: ReminderTick): Promise<void> {
              const reminder = tracked.get(name) as Tracked;
              if (reminder.isCancelled && !simulation.wasSplit)
                violations.push({ rule: "a deleted reminder stays deleted", detail: name });
              if (payload !== name) violations.push({ rule: "a tick has its payload", detail: name });
              if (random.chance(0.1)) throw new Error("Not now.");
              if (reminder.tickMs > 0) await sleep(host.environment.clock, reminder.tickMs);
              rung.value.count++;
              await rung.write();
              const isRepeat = reminder.tickMs > 0 && reminder.ticks.length > 0;
              if (isRepeat && simulation.firstFailureAt === Number.POSITIVE_INFINITY)
                violations.push({ rule: "a slow tick that succeeds runs once", detail: name });
              reminder.ticks.push(scheduledAt.getTime());
            },
          };
        });
      },
      async act({ name: caller, grains }) {
        if (random.chance(0.05)) {
          const key = `${random.integer(0, ROUNDS.length - 1)}`;
          const { record, ended } = history.call(caller, `round ${key}`, () => grains.getGrain(Round, key).begin());
          await ended;
          if (record.outcome === "ok") rounds.set(key, rounds.get(key) ?? 0);
          return;
        }
        const cancellable = live().filter(([, { tickMs }]) => tickMs === 0);
        if (cancellable.length > 0 && random.chance(0.3)) {
          const [name, reminder] = random.pick(cancellable);
          reminder.mayBeCancelled = true;
          return history.call(caller, reminder.key, () => grains.getGrain(Alarm, reminder.key).cancel(name)).ended;
        }
        const name = `r${tracked.size}`;
        const tickMs = random.chance(0.1) ? random.integer(2_000, LONGEST_TICK_MS) : 0;
        const [key, isPeriodic] = tickMs > 0 ? [name, false] : [`a${random.integer(1, 6)}`, random.chance(0.1)];
        const reminder: Tracked = {
          key,
          isPeriodic,
          tickMs,
          isSet: false,
          mayBeCancelled: false,
          isCancelled: false,
          ticks: [],
        };
        tracked.set(name, reminder);
        const { record, ended } = history.call(caller, key, () =>
          grains.getGrain(Alarm, key).set(name, random.magnitude(1, 15_000), isPeriodic),
        );
        await ended;
        reminder.isSet = record.outcome === "ok";
      },
      async finish(caller) {
        // Clocks that differ by minutes make reminders that late.
        for (const process of simulation.cluster.processes) process.wallSkewMs = 600_000;
        const before = new Map(live().map(([name, { ticks, isPeriodic }]) => [name, isPeriodic ? ticks.length : 0]));
        const silent = (): string[] =>
          live().flatMap(([name, { ticks }]) => (ticks.length > (before.get(name) ?? 0) ? [] : [name]));
        const roundsBefore = [...rounds];
        const stalled = (): string[] =>
          roundsBefore.flatMap(([key, ticks]) => (rounds.get(key) === ticks ? [key] : []));
        await eventually(caller, () => silent().length + stalled().length === 0);
        for (const key of stalled()) violations.push({ rule: "a reminder that onActivate sets ticks", detail: key });
        for (const name of silent()) violations.push({ rule: "no due reminder is lost", detail: name });
      },
      check: () => violations,
    };
  },
};
