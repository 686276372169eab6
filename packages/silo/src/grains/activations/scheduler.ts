import { inScope } from "@quern/core/calls";
import type { OverloadedError } from "@quern/core/errors";
import { linksAwaiting, watchForDeadlock } from "./deadlocks.ts";
import type { LeaseWaiter } from "./lease-waiters.ts";
import { Mailbox } from "./mailbox.ts";
import type { Site } from "./site.ts";
import type { Turn, TurnHost } from "./turn.ts";

function execute(turn: Turn): void {
  let outcome: Promise<unknown>;
  try {
    outcome = Promise.resolve(turn.run());
  } catch (error) {
    outcome = Promise.reject(error);
  }
  // Not `outcome.then`, which the grain could have replaced.
  void Promise.prototype.then.call(
    outcome,
    (value) => {
      turn.succeed(value);
      turn.host.finishTurn(turn);
    },
    (error: unknown) => {
      turn.fail(error);
      turn.host.finishTurn(turn);
    },
  );
}

/** Decides which of an activation's turns run. It is the activation's base class to spare each one an object. */
export abstract class Scheduler implements LeaseWaiter {
  #mailbox: Mailbox | undefined = undefined;
  #running: Turn | undefined = undefined;
  /** The number of readers, or -1 while a writer runs. */
  #holders = 0;
  /** Set while several turns run, which most activations never see. */
  #crowd: { turns: number; bytes: number } | undefined = undefined;

  abstract readonly site: Site;
  /** Whether ordinary turns may start. */
  protected abstract readonly isAdmitting: boolean;
  /** Whether they could, but for an end that holds them back. */
  protected abstract readonly isServing: boolean;
  /** Whether the parts have started, and the grain's own hooks still keep ordinary turns out. */
  protected abstract readonly isWarming: boolean;
  /** Whether new streaming calls wait, while the other calls pass them. */
  protected abstract readonly holdsStreams: boolean;
  /** Whether even a turn that a running one is waiting for must not start. */
  protected abstract readonly isSealed: boolean;
  protected abstract beforeTurn(): void;
  protected abstract afterTurn(turn: Turn): void;
  /** A turn has to wait, or was refused because of those that run. */
  protected abstract onHeldUp(turn: Turn): void;
  /** The last waiting turn was cancelled, or has expired. */
  protected abstract onDeserted(): void;

  get isRunningTurns(): boolean {
    return this.#running !== undefined;
  }

  get queueLength(): number {
    return this.#mailbox?.length ?? 0;
  }

  get firstQueued(): Turn | undefined {
    return this.#mailbox?.first;
  }

  runningTurns(): Turn[] {
    const turns: Turn[] = [];
    for (let turn = this.#running; turn !== undefined; turn = turn.next) turns.push(turn);
    return turns;
  }

  /** The one way in for calls, ticks and deliveries. */
  admit(turn: Turn): void {
    turn.host = this as unknown as TurnHost;
    const refusal = turn.isLimited ? this.#refusalToRun(turn) : undefined;
    if (refusal !== undefined && !turn.claimExemption()) {
      this.onHeldUp(turn);
      return turn.fail(refusal);
    }
    const isNext = turn.access === "free" || (this.#mailbox === undefined && this.#fits(turn));
    if (isNext && this.#admits(turn) && this.site.lease.isHeld()) this.start(turn);
    else this.#enqueue(turn);
  }

  finishTurn(turn: Turn): void {
    if (!turn.isRunning) return;
    const { previous, next } = turn;
    if (previous === undefined) this.#running = next;
    else previous.next = next;
    if (next !== undefined) next.previous = previous;
    turn.previous = turn.next = undefined;
    turn.isRunning = false;
    if (turn.access !== "free") this.#holders += turn.access === "write" ? 1 : -1;
    this.site.backlog.bytes -= turn.bytes;
    if (this.#crowd !== undefined) {
      this.#crowd.bytes -= turn.bytes;
      if (--this.#crowd.turns === 0) this.#crowd = undefined;
    }
    this.afterTurn(turn);
    if (this.#mailbox !== undefined) this.#pump();
  }

  onRenewal(): void {
    this.resume();
  }

  /** Starts a turn whatever else is running. */
  protected start(turn: Turn): void {
    turn.host = this as unknown as TurnHost;
    turn.isRunning = true;
    turn.next = this.#running;
    if (this.#running !== undefined) {
      this.#running.previous = turn;
      this.#crowd ??= { turns: 1, bytes: this.#running.bytes };
      this.#crowd.turns++;
      this.#crowd.bytes += turn.bytes;
    }
    this.#running = turn;
    if (turn.access !== "free") this.#holders += turn.access === "write" ? -1 : 1;
    this.site.backlog.bytes += turn.bytes;
    this.beforeTurn();
    inScope(turn, execute, turn);
  }

  /** Starts what can start after a time in which nothing could, free turns from anywhere in the queue included. */
  resume(): void {
    this.#pump();
    for (const turn of this.#mailbox?.list() ?? []) {
      if (turn.access === "free" && turn.queue !== undefined && this.#admits(turn) && this.#hasLease())
        this.#startQueued(turn);
    }
  }

  protected takeQueued(): Turn[] {
    const turns = this.#mailbox?.takeAll() ?? [];
    this.#mailbox = undefined;
    return turns;
  }

  #admits(turn: Turn): boolean {
    if (this.isAdmitting) return !(this.holdsStreams && turn.opensStream);
    return this.isServing ? turn.servesStream || turn.servesPart : this.isWarming && turn.servesPart;
  }

  #fits({ access }: Turn): boolean {
    return access === "write" ? this.#holders === 0 : access === "free" || (access === "read" && this.#holders >= 0);
  }

  #refusalToRun(turn: Turn): OverloadedError | undefined {
    const { backlog } = this.site;
    if (this.#running === undefined) return backlog.refusalToStart(turn.bytes);
    const { access, name, host } = turn;
    // These wait, so the mailbox decides.
    if (access === "write" || access === "parked" || (access === "read" && this.#holders < 0)) return undefined;
    const bytes = this.#crowd?.bytes ?? 0;
    // A tight count is meant for the application's turns, and not for those who wait for a stream's next item.
    if (name.startsWith("$") || host.grainType.startsWith("$")) return backlog.refusalToHold(bytes);
    return backlog.refusalToRun(this.#crowd?.turns ?? 1, bytes);
  }

  #enqueue(turn: Turn): void {
    const links = turn.chain === undefined ? undefined : linksAwaiting(turn);
    const isAwaited = links !== undefined && links.length > 0;
    const refusal = isAwaited
      ? undefined
      : this.site.backlog.refusalToQueue(this.queueLength, this.#mailbox?.bytes ?? 0);
    if (refusal !== undefined && !turn.claimExemption()) return turn.fail(refusal);
    const mailbox = (this.#mailbox ??= new Mailbox(this.site, () => this.#afterWithdrawal()));
    mailbox.push(turn);
    this.onHeldUp(turn);
    if (isAwaited) {
      if (turn.access !== "parked" && links.some((link) => link.allowsReentry)) turn.access = "free";
      (mailbox.awaited ??= new Map()).set(turn, watchForDeadlock(turn));
    }
    if (isAwaited || this.isAdmitting) this.#pump();
    // It would have passed a hold, but for the lease.
    else if (this.#admits(turn)) this.#hasLease();
  }

  #afterWithdrawal(): void {
    if (this.queueLength === 0) this.onDeserted();
    this.#pump();
  }

  #pump(): void {
    while (this.isAdmitting) {
      const turn = this.#mailbox?.next(this.holdsStreams);
      if (turn === undefined || !this.#fits(turn) || !this.#hasLease()) break;
      this.#startQueued(turn);
    }
    // An activation that is starting or ending still takes these, or the turn that waits for one could never finish.
    for (const turn of this.#mailbox?.awaited?.keys() ?? []) {
      const mayPass = turn.access === "free" || (!this.#admits(turn) && this.#fits(turn));
      if (mayPass && this.isRunningTurns && !this.isSealed && this.#hasLease()) this.#startQueued(turn);
    }
    if (this.#mailbox?.length === 0) this.#mailbox = undefined;
    else if (this.#mailbox !== undefined && this.isAdmitting) this.#hasLease();
  }

  #startQueued(turn: Turn): void {
    const mailbox = this.#mailbox as Mailbox;
    mailbox.take(turn);
    if (mailbox.length === 0) this.#mailbox = undefined;
    this.start(turn);
  }

  /** Without the lease, arranges to resume when it is back. */
  #hasLease(): boolean {
    if (this.site.lease.isHeld()) return true;
    this.site.leaseWaiters.add(this);
    return false;
  }
}
