import { defineJournal, defineState, defineTable, Grain, grainInterface } from "quern";
import { postgres } from "quern/providers/postgres";
import type { SiloBuilder } from "quern/silo";
import { drive, keys, percentile, printMeasurement, printRate } from "../load.ts";
import { payload, rowPayload } from "../payload.ts";
import { clusteredSilo, runMode } from "./hosts.ts";

function onPostgres(): SiloBuilder {
  const backEnd = postgres({ url: process.env.BENCH_POSTGRES_URL ?? "" });
  return clusteredSilo().addStorage("default", backEnd).addJournals("default", backEnd);
}

const Stored = defineState("stored", (): { count: number; data?: Uint8Array } => ({ count: 0 }));

class WriterGrain extends Grain {
  readonly #stored = this.context.state(Stored);

  async write(data: Uint8Array): Promise<number> {
    this.#stored.value.count++;
    this.#stored.value.data = data;
    await this.#stored.write();
    return this.#stored.value.count;
  }

  async reread(): Promise<number> {
    await this.#stored.read();
    return this.#stored.value.count;
  }
}
const Writer = grainInterface<Pick<WriterGrain, "write" | "reread">>("Writer", { methods: { write: {}, reread: {} } });

async function durable(): Promise<void> {
  const silo = await onPostgres().addGrain(Writer, WriterGrain).start();
  const writers = keys.map((key) => silo.getGrain(Writer, key));
  const load = await drive(writers.map((writer) => () => writer.write(payload)));
  printRate(load, await Promise.all(writers.map((writer) => writer.reread())));
}

const Entries = defineTable<number, Uint8Array>("entries", { key: "integer" });

class AppenderGrain extends Grain {
  readonly #stored = this.context.state(Stored);
  readonly #entries = this.#stored.table(Entries);

  append(data: Uint8Array, row: Uint8Array): Promise<number> {
    return this.#stored.commit((stored) => {
      stored.data = data;
      this.#entries.put(++stored.count, row);
      return stored.count;
    });
  }

  async countRows(): Promise<number> {
    await this.#stored.read();
    return (await this.#entries.list()).length;
  }
}
const Appender = grainInterface<Pick<AppenderGrain, "append" | "countRows">>("Appender", {
  methods: { append: {}, countRows: {} },
});

async function rows(): Promise<void> {
  const silo = await onPostgres().addGrain(Appender, AppenderGrain).start();
  const appenders = keys.map((key) => silo.getGrain(Appender, key));
  const load = await drive(appenders.map((appender) => () => appender.append(payload, rowPayload)));
  const counts: number[] = [];
  for (const appender of appenders) counts.push(await appender.countRows());
  printRate(load, counts);
}

const Sum = defineJournal("sum", { initial: () => 0, apply: (sum: number, event: number) => sum + event });

class LogGrain extends Grain {
  readonly #log = this.context.journal(Sum);

  async fill(count: number): Promise<number> {
    for (let left = count; left > 0; left -= 50) await this.#log.append(...Array.from({ length: 50 }, () => 1));
    return count;
  }

  async readAndLeave(): Promise<number> {
    this.context.deactivateOnIdle();
    return this.#log.state;
  }
}
const Log = grainInterface<Pick<LogGrain, "fill" | "readAndLeave">>("Log", { methods: { fill: {}, readAndLeave: {} } });

/** The two are activated in turn, so that a slow spell of the machine hits both. */
async function journal(): Promise<void> {
  const silo = await onPostgres().addGrain(Log, LogGrain).start();
  const logs = [1_000_000, 1000].map((events) => ({
    events,
    log: silo.getGrain(Log, `log-${events}`),
    times: [] as number[],
    sum: 0,
  }));
  for (const { events, log } of logs) for (let filled = 0; filled < events; ) filled += await log.fill(1000);
  for (let round = 0; round < 1000; round++) {
    for (const each of logs) {
      const startedAt = performance.now();
      each.sum = await each.log.readAndLeave();
      each.times.push(performance.now() - startedAt);
    }
  }
  const [long = 0, short = 0] = logs.map(({ times }) => percentile(times.slice(-500), 0.5));
  printMeasurement({
    figures: { long, short, ratio: long / short },
    check: { expected: 1_001_000, actual: logs.reduce((total, { sum }) => total + sum, 0) },
  });
}

await runMode({ durable, rows, journal });
