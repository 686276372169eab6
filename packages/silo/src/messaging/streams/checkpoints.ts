import { EVENTS_PER_ENTRY } from "@quern/client/features/streams";
import { inScope } from "@quern/core/calls";
import type { Clock, Timer } from "@quern/core/environment";
import { defineState, type PersistentState } from "@quern/core/state";
import type { Activation } from "../../grains/activations/index.ts";
import { openState, type StorageProvider } from "../../storage/state/index.ts";
import type { LanePosition } from "./lanes.ts";
import type { PartitionLog } from "./partition-log.ts";
import {
  type Checkpoint,
  packCheckpoint,
  type StoredCheckpoint,
  unpackCheckpoint,
  unpackMarks,
} from "./stored-checkpoint.ts";

export interface CheckpointSetup {
  readonly activation: Activation;
  readonly storage: StorageProvider;
  readonly log: PartitionLog;
  readonly clock: Clock;
  /** 0 for a queue, whose entries go once they are delivered. */
  readonly retentionMs: number;
  readonly positions: () => LanePosition[];
}

const Stored = defineState("checkpoint", (): StoredCheckpoint => ({ head: 0, lanes: [], marks: [] }));
/** After a crash, about this much is delivered again. */
const SAVE_AFTER_MS = 1_000;
const MARKS_PER_RETENTION = 32;

/** Saves how far a partition's deliveries have come, and trims what is both delivered and old. */
export class Checkpoints {
  readonly #setup: CheckpointSetup;
  readonly #state: PersistentState<StoredCheckpoint>;
  #timer: Timer | undefined;
  #saveAt = Number.POSITIVE_INFINITY;
  #isClosed = false;

  constructor(setup: CheckpointSetup) {
    this.#setup = setup;
    this.#state = openState(setup.activation, setup.storage, Stored);
  }

  get stored(): Checkpoint | undefined {
    return this.#state.exists ? unpackCheckpoint(this.#state.value) : undefined;
  }

  saveSoon(delayMs: number = SAVE_AFTER_MS): void {
    const { clock, activation } = this.#setup;
    const saveAt = clock.now() + delayMs;
    if (this.#isClosed || saveAt >= this.#saveAt) return;
    this.#timer?.cancel();
    this.#saveAt = saveAt;
    const save = (): void => {
      this.#saveAt = Number.POSITIVE_INFINITY;
      this.save().catch(() => activation.deactivate("storage-failure"));
    };
    this.#timer = inScope(undefined, () => clock.setTimer(delayMs, save));
  }

  async save(): Promise<void> {
    const { log, clock, retentionMs, positions, activation } = this.#setup;
    const now = clock.wallTime();
    const { head } = log;
    const lanes = positions();
    const widthMs = Math.max(1, Math.floor(retentionMs / MARKS_PER_RETENTION));
    const markAt = Math.ceil(now / widthMs) * widthMs;
    const known = unpackMarks(this.#state.value).filter(({ position }) => position > log.first);
    const isNews = head > (known.at(-1)?.position ?? log.first);
    const marks = isNews ? [...known.filter(({ time }) => time < markAt), { time: markAt, position: head }] : known;
    this.#state.value = packCheckpoint({ head, lanes, marks });
    await this.#state.write();
    const expired = marks.findLast(({ time }) => time + retentionMs <= now)?.position ?? 0;
    const needed = lanes.reduce((least, { next }) => Math.min(least, Math.floor(next / EVENTS_PER_ENTRY)), expired);
    await log.trim(needed).catch((err: unknown) => activation.log.warn({ err }, "Old events could not be trimmed"));
    const pending = marks.find(({ time }) => time + retentionMs > now);
    if (pending !== undefined) this.saveSoon(pending.time + retentionMs - now);
  }

  close(): void {
    this.#isClosed = true;
    this.#timer?.cancel();
  }
}
