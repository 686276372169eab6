import { currentScope, inScope } from "@quern/core/calls";
import { guardedAbortController, type Timer } from "@quern/core/environment";
import { InvalidArgumentError } from "@quern/core/errors";
import { durationOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { GrainTimer, TimerOptions, TimerSchedule } from "@quern/core/time";
import * as v from "valibot";
import { type Activation, runFiltered, type Turn } from "../activations/index.ts";
import type { ActivationPart } from "../parts/index.ts";

const scheduleEntries = { dueMs: v.optional(durationOption(0)), periodMs: v.optional(durationOption()) };
const isScheduled = ({ dueMs, periodMs }: TimerSchedule): boolean => (dueMs ?? periodMs) !== undefined;
const NEEDS_TIME = "must have dueMs or periodMs";
const scheduleSchema = v.pipe(
  optionsObject(scheduleEntries),
  v.check((given) => isScheduled(given), NEEDS_TIME),
);
const timerSchema = v.pipe(
  optionsObject({ ...scheduleEntries, interleave: v.optional(v.boolean()), keepAlive: v.optional(v.boolean()) }),
  v.check((given) => isScheduled(given), NEEDS_TIME),
);

class TimerSet implements ActivationPart {
  readonly timers = new Set<ActivationTimer>();

  stop(): void {
    for (const timer of this.timers) timer.dispose();
  }
}

class ActivationTimer implements GrainTimer {
  readonly #activation: Activation;
  readonly #set: TimerSet;
  readonly #callback: (signal: AbortSignal) => unknown;
  readonly #options: TimerOptions;
  readonly #disposal = guardedAbortController((err) => this.#activation.log.error({ err }, "An abort listener failed"));
  #schedule: TimerSchedule;
  #pending: Timer | undefined;
  #isTicking = false;
  #wasChanged = false;
  /** The first tick belongs to the trace that set the timer. Later ones would keep that trace open for ever. */
  #trace: unknown = currentScope()?.turn?.headers?.trace;

  constructor(
    activation: Activation,
    set: TimerSet,
    callback: (signal: AbortSignal) => unknown,
    options: TimerOptions,
  ) {
    this.#activation = activation;
    this.#set = set;
    this.#callback = callback;
    this.#options = options;
    this.#schedule = options;
    this.#arm(options.dueMs ?? options.periodMs);
  }

  change(schedule: TimerSchedule): void {
    this.#schedule = parseOptions("a timer's change", scheduleSchema, schedule, InvalidArgumentError);
    this.#wasChanged = this.#isTicking;
    if (!this.#isTicking) this.#arm(schedule.dueMs ?? schedule.periodMs);
  }

  dispose(): void {
    this.#pending?.cancel();
    this.#set.timers.delete(this);
    this.#disposal.abort();
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  #arm(delayMs: number | undefined): void {
    const activation = this.#activation;
    this.#pending?.cancel();
    if (activation.isEnding) return this.dispose();
    if (delayMs === undefined || this.#disposal.signal.aborted) return void this.#set.timers.delete(this);
    this.#set.timers.add(this);
    this.#pending = inScope(undefined, () => activation.site.clock.setTimer(delayMs, () => void this.#tick()));
  }

  async #tick(): Promise<void> {
    const activation = this.#activation;
    const { interleave, keepAlive = false } = this.#options;
    const { signal } = this.#disposal;
    const access = interleave || activation.kind.isReentrant ? "free" : "write";
    // A tick that waited its turn while the timer was changed or disposed is dropped.
    const isDropped = (): boolean => signal.aborted || this.#wasChanged;
    const run = (turn: Turn): unknown =>
      isDropped() || runFiltered(turn, [], () => isDropped() || this.#callback(signal));
    const headers = this.#trace === undefined ? undefined : { trace: this.#trace };
    this.#trace = undefined;
    this.#isTicking = true;
    try {
      await activation.runJob({ name: "$timer", access, keepsAlive: keepAlive, isExempt: true, headers, run });
    } catch (err) {
      if (!signal.aborted) activation.log.error({ err }, "A timer's tick failed");
    }
    const { dueMs, periodMs } = this.#schedule;
    this.#isTicking = false;
    this.#arm(this.#wasChanged ? (dueMs ?? periodMs) : periodMs);
    this.#wasChanged = false;
  }
}

export function setTimer(
  activation: Activation,
  callback: (signal: AbortSignal) => unknown,
  options: TimerOptions,
): GrainTimer {
  if (typeof callback !== "function")
    throw new InvalidArgumentError("setTimer takes a function, and then its options.");
  parseOptions("setTimer", timerSchema, options, InvalidArgumentError);
  let set = activation.find(TimerSet);
  if (set === undefined) activation.attach((set = new TimerSet()));
  return new ActivationTimer(activation, set, callback, options);
}
