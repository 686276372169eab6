import type { ReminderTick } from "../time/index.ts";
import type { OutboxLetter } from "../state/index.ts";
import type { GrainKey } from "../contracts/index.ts";
import type { GrainContext } from "./grain-context.ts";

/** Why an activation ends. */
export type DeactivationReason =
  "idle" | "requested" | "storage-failure" | "shutdown" | "migration" | "memory-pressure";

/** The hooks that a grain may have. Each runs as a turn. */
export interface GrainHooks {
  /** Runs after the state has loaded. If it throws, the waiting calls fail with that error. */
  onActivate?(signal: AbortSignal): unknown;
  /** Runs after the last turn. A crash skips it, so never leave saving to it. */
  onDeactivate?(reason: DeactivationReason, signal: AbortSignal): unknown;
  /** Runs when a reminder is due. If it throws, the tick is delivered again later. */
  onReminder?(tick: ReminderTick): unknown;
  /** Runs when an outbox message of this grain's has become a dead letter. If it throws, it runs again later. */
  onDeadLetter?(letter: OutboxLetter): unknown;
  /** Runs last in a migration, and gives the fields to take along. Open states travel by themselves. */
  onDehydrate?(): unknown;
  /** Gets what `onDehydrate` gave, before `onActivate`. A migration that is cut short skips it. */
  onRehydrate?(memory: unknown): void;
}

/** A base class that keeps the context. Any class whose constructor takes the context is a grain as well. */
export class Grain<Key extends GrainKey = string> {
  readonly context: GrainContext<Key>;

  constructor(context: GrainContext<Key>) {
    this.context = context;
  }
}
