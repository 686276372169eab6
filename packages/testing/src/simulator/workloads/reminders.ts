import { defineState, grainInterface, type ReminderTick } from "@quern/core";
import type { Violation } from "../../checkers/index.ts";
import type { Workload } from "../workload.ts";
import { eventually } from "./eventually.ts";

interface Alarm {
  set(name: string, dueMs: number, isPeriodic: boolean): Promise<void>;
  cancel(name: string): Promise<void>;
}
const Alarm = grainInterface<Alarm>("Alarm", { methods: { set: {}, cancel: {} } });
const Rung = defineState("rung", () => ({ count: 0 }));

interface Tracked {
  readonly key: string;
  readonly isPeriodic: boolean;
  isSet: boolean;
  mayBeCancelled: boolean;
  isCancelled: boolean;
  /** The times for which ticks were due, of those that ran to their end. */
  readonly ticks: number[];
}

/** Reminders that are set and deleted under faults. None that is due is lost, and a deleted one stays deleted. */
export const reminders: Workload = {
  name: "reminders",
  testSeeds: 25,
  start(simulation) {
    const { random, history } = simulation;
    const tracked = new Map<string, Tracked>();
    const violations: Violation[] = [];
    const live = (): [string, Tracked][] => [...tracked].filter(([, each]) => each.isSet && !each.mayBeCancelled);
    return {
      configureSilo(builder) {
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
              rung.value.count++;
              await rung.write();
              reminder.ticks.push(scheduledAt.getTime());
            },
          };
        });
      },
      async act({ name: caller, grains }) {
        const cancellable = live();
        if (cancellable.length > 0 && random.chance(0.3)) {
          const [name, reminder] = random.pick(cancellable);
          reminder.mayBeCancelled = true;
          return history.call(caller, reminder.key, () => grains.getGrain(Alarm, reminder.key).cancel(name)).ended;
        }
        const [name, key, isPeriodic] = [`r${tracked.size}`, `a${random.integer(1, 6)}`, random.chance(0.1)];
        const reminder: Tracked = {
          key,
          isPeriodic,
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
        await eventually(caller, () => silent().length === 0);
        for (const name of silent()) violations.push({ rule: "no due reminder is lost", detail: name });
      },
      check: () => violations,
    };
  },
};
