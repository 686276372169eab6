import type { Codec, Wire } from "@quern/core/codec";
import { grainLabel } from "@quern/core/contracts";
import type { Environment } from "@quern/core/environment";
import { InconsistentStateError, InvalidArgumentError } from "@quern/core/errors";
import type { ActivationHost } from "../../grains/parts/index.ts";
import { REMINDER_PARTITIONS, type ReminderAddress, type ReminderRecord } from "@quern/core/stores";
import type { GrainHooks } from "@quern/core/grains";
import type { Reminder, ReminderOptions, Reminders, ReminderTick } from "@quern/core/time";
import { type TurnHost, type CallTurn, runFiltered } from "../../grains/activations/index.ts";
import { type Catalog, runtimeBinding } from "../../grains/catalog/index.ts";
import { ChangeOrder } from "./change-order.ts";
import { Claim } from "./claim.ts";
import { Occasions } from "./occasions.ts";
import type { ReminderClock } from "./reminder-clock.ts";
import { type ReminderData, type ReminderTable, readData, rewriteData, writeData } from "./reminder-table.ts";
import { dueTick, scheduleOf } from "./schedule.ts";
import { effectOf, packSetting, type Setting, unpackSetting } from "./setting.ts";
import { type PackedTick, RECORDED, REMIND, type TickCall, unpackTick } from "./tick-call.ts";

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

/** An activation, with its grain once that is constructed. */
type Owner = ActivationHost & { readonly instance?: GrainHooks | undefined };

/** Gives false if the record has changed since it was read. */
type ChangeAttempt = (table: ReminderTable, record: ReminderRecord | undefined) => Promise<boolean>;

/** A tick that takes this long may outlive its sender, even in an orderly restart. */
const SLOW_TICK_MS = 1_000;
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

/** Undefined if there is none, or none that this release can read. */
function readable(record: ReminderRecord | undefined): ReminderData | undefined {
  try {
    return record && readData(record);
  } catch {
    return undefined;
  }
}

/** Durable reminders: what grains do with them, and their delivery. */
export class ReminderService {
  /** By the part of a reminder's name before its first space. */
  readonly runtimeTicks: Map<string, RuntimeTick> = new Map();
  /** Awaited first in a grain's own use of its reminders and in their ticks, so that a commit's drafts come before. */
  beforeUse: (activation: ActivationHost) => Promise<void> | undefined = () => undefined;
  readonly #occasions = new Occasions();
  readonly #order = new ChangeOrder();
  readonly #needs: ReminderNeeds;

  constructor(needs: ReminderNeeds) {
    this.#needs = needs;
    needs.catalog.extend({
      ...runtimeBinding(REMIND, {
        access: "write",
        run: (activation, args: PackedTick, turn) => this.#deliver(activation, unpackTick(args), turn),
      }),
      isUse: ({ call }) => !(call.args[0] as string).startsWith("$"),
    });
  }

  of(activation: TurnHost): Reminders {
    const { codec } = activation.site;
    const describe = (record: ReminderRecord): Reminder => {
      const { nextAt, periodMs, cron, timeZone, payload } = readData(record);
      return { name: record.name, dueAt: new Date(nextAt), periodMs, cron, timeZone, payload: codec.restore(payload) };
    };
    return {
      set: async (name, options) => {
        this.#checkSettable(activation, name);
        const setting = this.#settingOf(name, options);
        await this.beforeUse(activation);
        await this.#apply(activation, name, setting);
      },
      get: async (name) => {
        checkName(name);
        await this.beforeUse(activation);
        const record = await this.#tableFor(activation).get(this.#address(activation, name));
        return record && describe(record);
      },
      list: async () => {
        const table = this.#tableFor(activation);
        await this.beforeUse(activation);
        const records = await table.list(table.grain(activation.grainType, activation.encodedKey));
        return records
          .filter(({ name }) => !name.startsWith("$"))
          .map(describe)
          .sort((a, b) => (a.name < b.name ? -1 : 1));
      },
      delete: async (name) => {
        checkName(name);
        await this.beforeUse(activation);
        return this.#delete(activation, name);
      },
    };
  }

  /** For the runtime's own reminders, which get a new etag each time. */
  async set(activation: ActivationHost, name: string, options: ReminderOptions): Promise<void> {
    await this.#apply(activation, name, this.#settingOf(name, options));
  }

  /** Checks and resolves a grain's `set`, or with no options its `delete`, for a commit to store. */
  draft(activation: Owner, name: string, options: ReminderOptions | undefined): Uint8Array | undefined {
    if (options !== undefined) {
      this.#checkSettable(activation, name);
      return packSetting(this.#settingOf(name, options));
    }
    checkName(name);
    this.#tableFor(activation);
    return undefined;
  }

  /** May be repeated, until the reminder is next used. */
  async applyDraft(activation: ActivationHost, name: string, draft: Uint8Array | undefined): Promise<void> {
    if (draft === undefined) await this.#delete(activation, name);
    else await this.#apply(activation, name, unpackSetting(draft, name));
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

  #checkSettable(activation: Owner, name: string): void {
    checkName(name);
    this.#tableFor(activation);
    if (activation.instance === undefined || activation.instance.onReminder !== undefined) return;
    throw new InvalidArgumentError(
      `The grain type "${activation.grainType}" has no onReminder to get the ticks. Add it.`,
    );
  }

  #settingOf(name: string, options: ReminderOptions): Setting {
    const { environment, codec } = this.#needs;
    const madeAt = environment.clock.wallTime();
    const data: ReminderData = {
      ...scheduleOf(options, madeAt),
      generation: environment.random.id(),
      payload: codec.capture(options.payload, "payload"),
      failures: 0,
      trace: this.#needs.currentTrace(),
    };
    // Read back, since a captured value may share memory with the grain's.
    return { data: readData({ name, data: writeData(data) }), occasion: this.#occasions.ofSetting(name), madeAt };
  }

  #apply(activation: ActivationHost, name: string, setting: Setting): Promise<void> {
    const { data } = setting;
    return this.#change(activation, name, async (table, record) => {
      const stored = name.startsWith("$") ? undefined : readable(record);
      if (stored?.generation === data.generation) return true;
      const effect = stored === undefined ? "replace" : effectOf(setting, stored);
      if (effect === "keep") return true;
      const [dueAt, changed] =
        effect === "amend" && record !== undefined && stored !== undefined
          ? [record.dueAt, { ...stored, payload: data.payload }]
          : [data.nextAt, data];
      const written = await table.put(this.#address(activation, name), dueAt, rewriteData(changed), record?.etag);
      if (written !== undefined) this.#needs.reminderClock?.announce(written);
      return written !== undefined;
    });
  }

  async #delete(activation: ActivationHost, name: string): Promise<boolean> {
    let existed = false;
    await this.#change(activation, name, async (table, record) => {
      existed ||= record !== undefined;
      return record === undefined || table.remove(record);
    });
    return existed;
  }

  #tableFor({ grainType }: ActivationHost): ReminderTable {
    const { table } = this.#needs;
    if (table !== undefined) return table;
    throw this.#needs.missingProvider(grainType);
  }

  #address(activation: ActivationHost, name: string): ReminderAddress {
    return { ...this.#tableFor(activation).grain(activation.grainType, activation.encodedKey), name };
  }

  #change(activation: ActivationHost, name: string, attempt: ChangeAttempt): Promise<void> {
    return this.#order.run(activation, name, () => this.#changeNow(activation, name, attempt));
  }

  async #changeNow(activation: ActivationHost, name: string, attempt: ChangeAttempt): Promise<void> {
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

  async #deliver(activation: TurnHost, call: TickCall, turn: CallTurn): Promise<typeof RECORDED | void> {
    const { name, generation, nextAt, scheduledAt, missed } = call;
    const { clock } = this.#needs.environment;
    const isRuntimes = name.startsWith("$");
    if (!isRuntimes) await this.beforeUse(activation);
    // Inside the turn: the grain may have deleted or replaced the reminder while this tick waited.
    const record = await this.#tableFor(activation).get(this.#address(activation, name));
    const data = record && readData(record);
    if (record === undefined || data?.generation !== generation || data.nextAt !== nextAt) return;
    if (isRuntimes) return this.runtimeTicks.get(name.split(" ", 1)[0] as string)?.(activation, record);
    while (activation.clearToWrite() !== undefined) await activation.site.lease.renewal();
    const tick: ReminderTick = {
      name,
      scheduledAt: new Date(scheduledAt),
      missed,
      payload: activation.site.codec.restore(data.payload),
    };
    const startedAt = clock.now();
    this.#occasions.noteTick(turn, name);
    await runFiltered(turn, [tick], ([filtered]) => {
      if (activation.instance?.onReminder !== undefined)
        return activation.instance.onReminder(filtered as ReminderTick);
      throw new InvalidArgumentError(`${activation.label} has the reminder "${name}", but no onReminder. Add it.`);
    });
    if (clock.now() - startedAt < SLOW_TICK_MS || activation.isGone) return;
    // If this fails, the sender records it.
    return this.#recordEnd(activation, record, dueTick(data, scheduledAt).nextAt).catch(() => undefined);
  }

  async #recordEnd(
    activation: ActivationHost,
    record: ReminderRecord,
    nextAt: number | undefined,
  ): Promise<typeof RECORDED> {
    const claim = new Claim(this.#tableFor(activation), record, readData(record));
    await claim.refresh(true);
    const next = await claim.finish(nextAt);
    if (next !== undefined) this.#needs.reminderClock?.announce(next);
    return RECORDED;
  }
}
