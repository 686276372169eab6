import { inScope } from "@quern/core/calls";
import type { Clock, Timer } from "@quern/core/environment";
import type { Turn } from "./turn.ts";

/** A turn, or an open streaming call. */
interface Work {
  readonly isRunning: boolean;
  /** Set while it waits to start. */
  readonly queue?: object | undefined;
}

/** What holds need of an activation that is still at work. */
export interface Working {
  readonly site: { readonly clock: Clock; readonly settings: { readonly callTimeoutMs: number } };
  /** It has work between its turns, such as an open streaming call. */
  readonly hasBusyParts: boolean;
  readonly firstQueued: Turn | undefined;
  runningTurns(): Turn[];
  openWork(): Work[];
  /** Starts what is no longer held. */
  resume(): void;
  /** A hold is over, and has not brought a rest. */
  onReopened(): void;
}

/** While streaming calls are open only new ones are held, since their readers may need the grain's other methods. */
type Held = "streams" | "calls";

const FIRST_PATIENCE_MS = 1_000;
const PATIENCE_GROWTH = 4;
const LONGEST_PATIENCE_MS = 3_600_000;
/** Leaves time for a second try, and for a turn that was waiting for a held call. */
const PATIENCE_SHARE_OF_DEADLINE = 0.4;
/** Of its timeout, the share by which a held call must have ended. */
const LAST_MOMENT = 0.9;

const isOver = ({ isRunning, queue }: Work): boolean => !isRunning && queue === undefined;

/** How long a call can be held and still be answered in time, if its method takes `runMs`. */
function longestHoldMs(timeoutMs: number, runMs: number): number {
  return Math.min(timeoutMs / 2, Math.max(FIRST_PATIENCE_MS, LAST_MOMENT * timeoutMs - runMs));
}

/**
 * Overlapping work might never all be over at once, so new work is held back while the old keeps finishing. Not for
 * ever: a running turn may be waiting for a held call, and a held call has a timeout.
 */
export class Holds {
  held: Held | undefined = undefined;
  /** Whether work that finishes prolongs a hold. */
  isPersistent = false;
  readonly #activation: Working;
  /** How long a hold waits for some work to finish. */
  #patienceMs = FIRST_PATIENCE_MS;
  #isHurried = false;
  /** Ends a hold, or the pause after one. */
  #timer: Timer | undefined;
  #heldSince = 0;
  #patientUntil = 0;
  /** In a hold, the work that it waits for. After one, what outlasted it: another is of no use until that is over. */
  #awaited: Work[] = [];
  /** By method, the call that has been held longest. */
  readonly #firstHeld = new Map<string, { readonly since: number; readonly timeoutMs: number }>();
  readonly #longestRunsMs = new Map<string, number>();

  constructor(activation: Working) {
    this.#activation = activation;
  }

  /** Call it whenever some work has ended, and other work goes on. */
  seekRest(): void {
    const wanted = this.#activation.hasBusyParts ? "streams" : "calls";
    const before = this.held;
    if (before === wanted || (before === undefined && !this.#mayHoldAgain())) return;
    if (before === undefined) this.#heldSince = this.#now;
    this.held = wanted;
    for (const turn of this.#heldTurns()) this.#remember(turn);
    this.#bePatient();
    if (before === "calls") this.#activation.resume();
  }

  /** What runs after `withinMs` will be cut short, so starting more is worse than holding it for long. */
  hurry(withinMs: number): void {
    if (this.#isHurried) return;
    this.#isHurried = true;
    this.#patienceMs = Math.max(FIRST_PATIENCE_MS, PATIENCE_SHARE_OF_DEADLINE * withinMs);
    if (this.held === undefined) this.cancel();
    else this.#bePatient();
  }

  noteQueued(turn: Turn): void {
    if (this.#holds(turn) && this.#remember(turn)) this.#arm();
  }

  noteFinished({ name, sighting }: Turn): void {
    if (sighting === undefined) return;
    const runMs = this.#now - sighting.since;
    if (runMs <= (this.#longestRunsMs.get(name) ?? 0)) return;
    this.#longestRunsMs.set(name, runMs);
    if (this.#firstHeld.has(name)) this.#arm();
  }

  cancel(): void {
    this.#timer?.cancel();
    this.held = this.#timer = undefined;
    this.#awaited = [];
    this.#firstHeld.clear();
  }

  get #now(): number {
    return this.#activation.site.clock.now();
  }

  /** A streaming call that begins in a stop is likely to be cut short, so it waits for the next activation if it can. */
  get #isLastResort(): boolean {
    return this.#isHurried && this.held === "streams";
  }

  /** When the first of the held calls must start. */
  get #dueAt(): number {
    let dueAt = Number.POSITIVE_INFINITY;
    for (const [name, { since, timeoutMs }] of this.#firstHeld) {
      const runMs = this.#longestRunsMs.get(name) ?? 0;
      dueAt = Math.min(dueAt, since + (this.#isLastResort ? LAST_MOMENT * timeoutMs : longestHoldMs(timeoutMs, runMs)));
    }
    return dueAt;
  }

  #holds(turn: Turn): boolean {
    return turn.access !== "parked" && (this.held === "calls" || (this.held === "streams" && turn.opensStream));
  }

  #heldTurns(): Turn[] {
    const turns: Turn[] = [];
    for (let turn = this.#activation.firstQueued; turn !== undefined; turn = turn.next)
      if (this.#holds(turn)) turns.push(turn);
    return turns;
  }

  /** Says whether it is the first of its method. */
  #remember({ name, timeoutMs = this.#activation.site.settings.callTimeoutMs }: Turn): boolean {
    if (this.#firstHeld.has(name)) return false;
    this.#firstHeld.set(name, { since: this.#now, timeoutMs });
    return true;
  }

  #mayHoldAgain(): boolean {
    while (this.#awaited.length > 0 && isOver(this.#awaited.at(-1) as Work)) this.#awaited.pop();
    return this.#awaited.length === 0 && this.#timer === undefined;
  }

  #work(): Work[] {
    return this.held === "streams" ? this.#activation.openWork() : this.#activation.runningTurns();
  }

  #bePatient(): void {
    this.#awaited = this.#work();
    this.#patientUntil = this.#now + (this.#isLastResort ? LONGEST_PATIENCE_MS : this.#patienceMs);
    this.#arm();
  }

  #arm(): void {
    const isCallDue = this.#dueAt <= this.#patientUntil;
    this.#setTimer((isCallDue ? this.#dueAt : this.#patientUntil) - this.#now, () => {
      if (!isCallDue && this.isPersistent && this.#awaited.some(isOver)) this.#bePatient();
      else this.#reopen();
    });
  }

  #reopen(): void {
    const outlasting = this.#isLastResort ? [] : this.#work();
    const awaited = [...outlasting, ...this.#heldTurns()];
    this.cancel();
    this.#awaited = awaited;
    this.#patienceMs = Math.min(PATIENCE_GROWTH * this.#patienceMs, LONGEST_PATIENCE_MS);
    // Where holds never succeed, the grain must not spend all its time in them.
    if (!this.#isHurried) this.#setTimer(this.#now - this.#heldSince, () => this.#endPause());
    this.#activation.onReopened();
  }

  #endPause(): void {
    this.#timer = undefined;
    this.seekRest();
  }

  #setTimer(delayMs: number, callback: () => void): void {
    this.#timer?.cancel();
    this.#timer = inScope(undefined, () => this.#activation.site.clock.setTimer(Math.max(0, delayMs), callback));
  }
}
