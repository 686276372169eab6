import { decodeKey, type GrainId, grainLabel } from "@quern/core/contracts";
import type { Logger } from "@quern/core/environment";
import { ActivationEndedError, CallTimeoutError } from "@quern/core/errors";
import type { GrainHooks } from "@quern/core/grains";
import type { ActivationPart, Parcel } from "../parts/index.ts";
import type { Ending } from "./ending.ts";
import { type Job, JobTurn } from "./job-turn.ts";
import { Life } from "./life.ts";
import type { Site } from "./site.ts";
import { startUp, windDown } from "./stages.ts";
import type { Turn, TurnHost } from "./turn.ts";
import type { Watched } from "./turn-watch.ts";

/** What an activation needs of its grain type. */
export interface ActivationKind {
  readonly name: string;
  readonly site: Site;
  readonly maxTurnMs: number;
  readonly isReentrant: boolean;
  /** Its `idleMs` is so long that a tenth of a second more does not matter. */
  readonly staysLong: boolean;
  construct(activation: Activation): object;
  /** Whether idle collection would take it now. */
  isUnused(activation: Activation): boolean;
  /** The first of the turns that wait for any worker of its pool. */
  firstInPool(activation: Activation): Turn | undefined;
  /** The grain's activation, or the workers of its pool. */
  activationsOf(key: string): readonly Activation[];
  /** It is active, with no turn running. */
  onIdle(activation: Activation): void;
  /** Whether another silo may succeed where activation failed with this error. */
  mayRelocate(error: unknown): boolean;
  /** `queued` never started. */
  onGone(activation: Activation, queued: Turn[], ending: Ending | undefined): void;
}

/** One life of a grain on this silo: activating, active, deactivating, gone. */
export class Activation extends Life implements TurnHost, Watched {
  readonly kind: ActivationKind;
  readonly encodedKey: string;
  /** Rises with each activation of this silo. The directory tells them apart by it. */
  readonly serial: number;
  instance: GrainHooks | undefined = undefined;
  /** Whole milliseconds on the silo's clock. */
  usedAt = 0;
  keptUntil = 0;
  idleBucket: Set<Activation> | undefined = undefined;
  isNoted = false;
  #inDoubt: Set<ActivationPart> | undefined = undefined;

  constructor(kind: ActivationKind, encodedKey: string, serial: number) {
    super();
    this.kind = kind;
    this.encodedKey = encodedKey;
    this.serial = serial;
  }

  get site(): Site {
    return this.kind.site;
  }

  get grainType(): string {
    return this.kind.name;
  }

  get id(): GrainId {
    return { type: this.grainType, key: decodeKey(this.encodedKey) };
  }

  get label(): string {
    return grainLabel(this.grainType, this.encodedKey);
  }

  get log(): Logger {
    return this.site.log.child({ grain: this.label });
  }

  get isConstructing(): boolean {
    return this.phase === "constructing";
  }

  get maxTurnMs(): number {
    return this.kind.maxTurnMs;
  }

  get firstInPool(): Turn | undefined {
    return this.kind.firstInPool(this);
  }

  get poolSize(): number {
    return this.kind.activationsOf(this.encodedKey).length;
  }

  /** It holds a value that failed to persist. */
  get isInDoubt(): boolean {
    return this.#inDoubt !== undefined;
  }

  protected get isAdmitting(): boolean {
    return this.isServing && this.ending?.holds?.held !== "calls";
  }

  protected get isServing(): boolean {
    return this.phase === "active" && this.#inDoubt === undefined;
  }

  protected get isWarming(): boolean {
    return this.phase === "warming" && this.#inDoubt === undefined;
  }

  protected get holdsStreams(): boolean {
    return this.ending?.holds?.held === "streams";
  }

  protected get isUnused(): boolean {
    return this.kind.isUnused(this);
  }

  protected get isSealed(): boolean {
    return this.#inDoubt !== undefined || this.isGone;
  }

  /** Call it once the first calls are queued: the hook runs on behalf of the first. `then` hears that it is over. */
  activate(parcel?: Parcel, then?: () => void): void {
    const { lease, clock, settings } = this.site;
    if (this.isGone) return then?.();
    // A grain that moves here is wanted even if no call waits for it.
    if (then === undefined && this.queueLength === 0) return this.fence(NOT_WANTED);
    if (!lease.isHeld()) {
      if (then !== undefined) return lease.onRenewal(() => this.activate(parcel, then));
      this.phase = "unleased";
      return this.site.leaseWaiters.add(this);
    }
    this.phase = "activating";
    const { chain, headers } = this.firstQueued ?? {};
    const run = (turn: Turn): unknown => {
      this.phase = "constructing";
      this.instance = this.kind.construct(this);
      this.phase = "activating";
      const starting = startUp(this, turn, parcel);
      if (starting !== undefined) this.deadline = clock.setTimer(settings.activationTimeoutMs, () => this.#overdue());
      return starting;
    };
    const inherited = headers && { context: headers.context, caller: headers.caller, trace: headers.trace };
    const hook = this.runHook({ name: "$activate", access: "write", keepsAlive: true, chain, headers: inherited, run });
    const over = hook.then(
      () => this.#becomeActive(),
      (error: unknown) => this.#failToActivate(error),
    );
    if (then !== undefined) void over.then(then);
  }

  onPartsStarted(): void {
    if (this.isGone || this.parts.length === 0) return;
    this.phase = "warming";
    this.resume();
  }

  /** Queues work of the runtime's. It rejects without running if the activation ends first. */
  runJob(job: Job): Promise<unknown> {
    const turn = new JobTurn(job);
    if (this.isGone) turn.fail(this.endedError());
    else this.admit(turn);
    return turn.done;
  }

  runHook(job: Job): Promise<unknown> {
    const turn = new JobTurn(job);
    this.start(turn);
    return turn.done;
  }

  override onRenewal(): void {
    if (this.phase === "unleased") this.activate();
    else super.onRenewal();
  }

  onAbandoned(turn: Turn): void {
    this.site.watch.noteAbandoned(this, turn);
  }

  find<Part extends ActivationPart>(Class: abstract new (...args: never[]) => Part): Part | undefined {
    return this.parts.find((part): part is Part => part instanceof Class);
  }

  attach(part: ActivationPart): void {
    this.parts = [...this.parts, part];
  }

  clearToWrite(): Promise<void> | undefined {
    if (this.isGone) throw this.endedError();
    return this.site.lease.isHeld() ? undefined : this.site.lease.renewal();
  }

  setInDoubt(part: ActivationPart, inDoubt: boolean): void {
    if (inDoubt) {
      (this.#inDoubt ??= new Set()).add(part);
      if (this.isRunningTurns) this.site.watch.note(this);
      else void this.deactivate("storage-failure");
    } else if (this.#inDoubt?.delete(part) && this.#inDoubt.size === 0) {
      this.#inDoubt = undefined;
      this.resume();
    }
  }

  protected beforeTurn(): void {
    if (!this.isNoted) this.site.watch.note(this);
  }

  protected afterTurn(turn: Turn): void {
    if (turn.keepsAlive) {
      // Reading the clock is a twentieth of a call's cost.
      const { watch, clock } = this.site;
      this.usedAt = this.isNoted && this.kind.staysLong ? watch.sweepAt : Math.ceil(clock.now());
    }
    if (turn.sighting !== undefined) {
      this.site.watch.note(this);
      this.ending?.holds?.noteFinished(turn);
    }
    if (this.#inDoubt !== undefined) void this.deactivate("storage-failure");
    this.#goOn();
  }

  protected onHeldUp(turn: Turn): void {
    this.site.watch.noteHeldUp(this, turn);
    if (turn.queue !== undefined) this.ending?.holds?.noteQueued(turn);
  }

  protected onEndHeldUp(): void {
    this.site.watch.note(this);
  }

  protected onDeserted(): void {
    if (this.phase === "unleased") this.fence(NOT_WANTED);
  }

  protected windDown(ending: Ending): Promise<void> | undefined {
    return windDown(this, ending, () => this.#inDoubt === undefined);
  }

  protected onGone(queued: Turn[]): void {
    this.kind.onGone(this, queued, this.ending);
  }

  #goOn(): void {
    if (this.ending !== undefined) this.advanceEnd();
    if (this.phase === "active" && this.ending === undefined && !this.isRunningTurns) this.kind.onIdle(this);
  }

  #becomeActive(): void {
    if (this.isGone) return;
    if (this.#inDoubt !== undefined) {
      return this.#failToActivate(new ActivationEndedError(`A write failed while ${this.label} was activating.`));
    }
    this.deadline?.cancel();
    this.deadline = undefined;
    this.phase = "active";
    // Even if it is to end at once, so that a grain which always asks for that still makes progress.
    this.resume();
    this.#goOn();
  }

  #overdue(): void {
    const limitMs = this.site.settings.activationTimeoutMs;
    const error = new CallTimeoutError(
      `${this.label} did not activate within ${limitMs} ms. Check what its onActivate waits for, or raise activationTimeoutMs.`,
    );
    this.#failToActivate(error);
  }

  #failToActivate(err: unknown): void {
    if (this.isGone) return;
    if (this.kind.mayRelocate(err)) {
      void this.deactivate("migration");
      (this.ending as Ending).failure = err;
    } else {
      this.log.warn({ err }, "A grain failed to activate");
      for (const turn of this.takeQueued()) {
        // Or its sender would take what the hook threw for the runtime's own refusal.
        if (turn.isDelivery && !this.isInDoubt) turn.hasStarted = true;
        turn.fail(err);
      }
    }
    this.fence();
  }
}

/** Nobody sees this, so a flood of cancelled calls need not pay for its stack. */
const NOT_WANTED = new ActivationEndedError("The activation was not needed after all.");
