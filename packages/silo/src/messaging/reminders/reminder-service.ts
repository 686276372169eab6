import type { Codec, Wire } from "@quern/core/codec";
import { grainLabel } from "@quern/core/contracts";
import type { Environment } from "@quern/core/environment";
import { InconsistentStateError, InvalidArgumentError } from "@quern/core/errors";
import type { ActivationHost } from "../../grains/parts/index.ts";
import { REMINDER_PARTITIONS, type ReminderAddress, type ReminderRecord } from "@quern/core/stores";
import type { Reminder, ReminderOptions, Reminders, ReminderTick } from "@quern/core/time";
import { type TurnHost, type CallTurn, runFiltered } from "../../grains/activations/index.ts";
import { type Catalog, runtimeBinding } from "../../grains/catalog/index.ts";
import type { ReminderClock } from "./reminder-clock.ts";
import { type ReminderTable, readData, writeData } from "./reminder-table.ts";
import { scheduleOf } from "./schedule.ts";
import { type PackedTick, REMIND, type TickCall, unpackTick } from "./tick-call.ts";

export interface ReminderNeeds {
  /** Like `reminderClock`, undefined on a silo that has no reminder provider. */
  readonly table: ReminderTable | undefined;
  readonly reminderClock: Pick<ReminderClock, "announce" | "close"> | undefined;
  readonly environment: Environment;
  readonly codec: Codec;
  readonly catalog: Pick<Catalog, "extend">;
  currentTrace(): Wire;
  /** The error for a grain that uses reminders where there is no provider. */
  missingProvider(grainType: string): Error;
}

/** Serves a reminder of the runtime's own, whose name starts with "$". */
export type RuntimeTick = (activation: TurnHost, record: ReminderRecord) => Promise<void>;

const MAX_NAME_BYTES = 128;
/** Only a silo that is claiming a tick competes with the grain for its record. */
const MAX_CONFLICTS = 10;

function checkName(name: string): void {
  const isName = typeof name === "string" && /^[^$\p{Cc}\p{Surrogate}][^\p{Cc}\p{Surrogate}]*$/u.test(name);
  if (isName && Buffer.byteLength(name) <= MAX_NAME_BYTES) return;
  throw new InvalidArgumentError(
    `A reminder's name is 1 to ${MAX_NAME_BYTES} bytes of text, and does not start with "$".`,
  );
}

/** Durable reminders: what grains do with them, and their delivery. */
export class ReminderService {
  readonly runtimeTicks: Map<string, RuntimeTick> = new Map();
  readonly #needs: ReminderNeeds;

  constructor(needs: ReminderNeeds) {
    this.#needs = needs;
    needs.catalog.extend(
      runtimeBinding(REMIND, {
        access: "write",
        run: (activation, args: PackedTick, turn) => this.#deliver(activation, unpackTick(args), turn),
      }),
    );
  }

  of(activation: TurnHost): Reminders {
    const { codec } = activation.site;
    const describe = (record: ReminderRecord): Reminder => {
      const { nextAt, periodMs, cron, timeZone, payload } = readData(record);
      return { name: record.name, dueAt: new Date(nextAt), periodMs, cron, timeZone, payload: codec.restore(payload) };
    };
    return {
      set: async (name, options) => {
        checkName(name);
        this.#tableFor(activation);
        if (activation.instance !== undefined && activation.instance.onReminder === undefined) {
          throw new InvalidArgumentError(
            `The grain type "${activation.grainType}" has no onReminder to get the ticks. Add it.`,
          );
        }
        await this.set(activation, name, options);
      },
      get: async (name) => {
        checkName(name);
        const record = await this.#tableFor(activation).get(this.#address(activation, name));
        return record && describe(record);
      },
      list: async () => {
        const table = this.#tableFor(activation);
        const records = await table.list(table.grain(activation.grainType, activation.encodedKey));
        return records
          .filter(({ name }) => !name.startsWith("$"))
          .map(describe)
          .sort((a, b) => (a.name < b.name ? -1 : 1));
      },
      delete: async (name) => {
        checkName(name);
        let existed = false;
        await this.#change(
          activation,
          name,
          async (table, record) => !(existed ||= record !== undefined) || record === undefined || table.remove(record),
        );
        return existed;
      },
    };
  }

  async set(activation: ActivationHost, name: string, options: ReminderOptions): Promise<void> {
    const { environment, codec, reminderClock } = this.#needs;
    const schedule = scheduleOf(options, environment.clock.wallTime());
    const payload = codec.capture(options.payload, "payload");
    const data = writeData({
      ...schedule,
      generation: environment.random.id(),
      payload,
      failures: 0,
      trace: this.#needs.currentTrace(),
    });
    await this.#change(activation, name, async (table, record) => {
      const written = await table.put(this.#address(activation, name), schedule.nextAt, data, record?.etag);
      if (written !== undefined) reminderClock?.announce(written);
      return written !== undefined;
    });
  }

  /** Removes exactly that record, and so never one that a later activation has set. */
  remove(activation: ActivationHost, record: ReminderRecord): Promise<boolean> {
    return this.#tableFor(activation).remove(record);
  }

  /** The next ones of the whole service, for the dashboard. */
  async upcoming(limit: number): Promise<{ grain: string; name: string; dueAt: number; failures: number }[]> {
    const partitions = Array.from({ length: REMINDER_PARTITIONS }, (_, partition) => partition);
    const records = (await this.#needs.table?.due(partitions, Number.MAX_SAFE_INTEGER, limit)) ?? [];
    return records.map((record) => {
      const { nextAt: dueAt, failures } = readData(record);
      return { grain: grainLabel(record.grainType, record.key), name: record.name, dueAt, failures };
    });
  }

  async close(): Promise<void> {
    await this.#needs.reminderClock?.close();
  }

  #tableFor({ grainType }: ActivationHost): ReminderTable {
    const { table } = this.#needs;
    if (table !== undefined) return table;
    throw this.#needs.missingProvider(grainType);
  }

  #address(activation: ActivationHost, name: string): ReminderAddress {
    return { ...this.#tableFor(activation).grain(activation.grainType, activation.encodedKey), name };
  }

  async #change(
    activation: ActivationHost,
    name: string,
    attempt: (table: ReminderTable, record: ReminderRecord | undefined) => Promise<boolean>,
  ): Promise<void> {
    const table = this.#tableFor(activation);
    for (let conflicts = 0; conflicts < MAX_CONFLICTS; conflicts++) {
      const record = await table.get(this.#address(activation, name));
      for (let wait = activation.clearToWrite(); wait !== undefined; wait = activation.clearToWrite()) await wait;
      if (await attempt(table, record)) return;
    }
    throw new InconsistentStateError(
      `The reminder "${name}" of ${activation.label} keeps being changed by others. Try again.`,
    );
  }

  async #deliver(
    activation: TurnHost,
    { name, generation, nextAt, scheduledAt, missed }: TickCall,
    turn: CallTurn,
  ): Promise<void> {
    // Inside the turn: the grain may have deleted or replaced the reminder while this tick waited.
    const record = await this.#tableFor(activation).get(this.#address(activation, name));
    const data = record && readData(record);
    if (record === undefined || data?.generation !== generation || data.nextAt !== nextAt) return;
    if (name.startsWith("$")) return this.runtimeTicks.get(name)?.(activation, record);
    while (activation.clearToWrite() !== undefined) await activation.site.lease.renewal();
    const tick: ReminderTick = {
      name,
      scheduledAt: new Date(scheduledAt),
      missed,
      payload: activation.site.codec.restore(data.payload),
    };
    await runFiltered(turn, [tick], ([filtered]) => {
      if (activation.instance?.onReminder !== undefined)
        return activation.instance.onReminder(filtered as ReminderTick);
      throw new InvalidArgumentError(`${activation.label} has the reminder "${name}", but no onReminder. Add it.`);
    });
  }
}
