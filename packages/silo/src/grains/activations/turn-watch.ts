import { inScope } from "@quern/core/calls";
import type { Clock, Logger, Timer } from "@quern/core/environment";
import { ActivationEndedError } from "@quern/core/errors";
import type { DeactivationReason } from "@quern/core/grains";
import { CallTurn } from "./call-turn.ts";
import type { Site } from "./site.ts";
import { DEACTIVATE_HOOK } from "./stages.ts";
import type { Sighting, Turn } from "./turn.ts";
import { expireOneWayCalls, tellCaller, tellCallers } from "./waiting-turns.ts";

/** What the watch needs of an activation. */
export interface Watched {
  readonly site: Site;
  readonly log: Logger;
  readonly grainType: string;
  readonly maxTurnMs: number;
  readonly isInDoubt: boolean;
  readonly hasBusyParts: boolean;
  readonly queueLength: number;
  readonly firstQueued: Turn | undefined;
  readonly firstInPool: Turn | undefined;
  /** The next sweep will look at it. */
  isNoted: boolean;
  runningTurns(): Turn[];
  isEndHeldUpBy(turn: Turn): boolean;
  deactivate(reason: DeactivationReason): Promise<void>;
  fence(error: Error): void;
}

export interface LongTurn {
  readonly call: string;
  readonly forMs: number;
  readonly queued: number;
  /** It has outlasted its timeout. */
  readonly isStuck: boolean;
}

/** Kept for an activation for as long as sweeps find turns running or waiting. */
interface Dossier {
  /** The long turn that others wait for. */
  blocker: Turn | undefined;
  isBlockerNamed: boolean;
  inDoubtSince: number | undefined;
  nextLook: Timer | undefined;
}

const SWEEP_MS = 100;
const DOUBT_MS = 2_000;
const NEVER = Number.POSITIVE_INFINITY;
const SLOWEST_LOOKS_MS = 3_600_000;

function sightingOf(turn: Turn, now: number): Sighting {
  return (turn.sighting ??= { since: now, hasHeldUpOthers: false, isStuck: false });
}

/** Those that only wait for news are long by design. */
function isWork({ name, host }: Turn): boolean {
  return name !== "$next" && !host.grainType.startsWith("$");
}

/** No caller will give up on it, and it has had its time. */
function isLeftOver(turn: Turn, maxTurnMs: number, now: number): boolean {
  const isUnawaited = turn.isAborted || turn.isDelivery || (turn instanceof CallTurn && turn.isOneWay);
  return isUnawaited && now - sightingOf(turn, now).since >= maxTurnMs;
}

/**
 * Finds the turns that take long, and sees to them and to the calls behind them. A call only sets a flag: one sweep
 * looks at the activations that were flagged, and an activation that is left with old turns gets a timer.
 */
export class TurnWatch {
  /** When the activations that are noted will be looked at: soon after now. */
  sweepAt = 0;
  readonly #clock: Clock;
  readonly #dossiers = new Map<Watched, Dossier>();
  #noted: Watched[] = [];
  #timer: Timer | undefined;
  #isClosed = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get stuckCount(): number {
    return this.longTurns().filter(({ isStuck }) => isStuck).length;
  }

  longTurns(): LongTurn[] {
    const now = this.#clock.now();
    return [...this.#dossiers.keys()].flatMap((activation) =>
      activation.runningTurns().flatMap((turn) => {
        if (turn.sighting === undefined || !isWork(turn)) return [];
        const { since, isStuck } = turn.sighting;
        return { call: turn.label, forMs: now - since, queued: activation.queueLength, isStuck };
      }),
    );
  }

  note(activation: Watched): void {
    if (activation.isNoted || this.#isClosed) return;
    activation.isNoted = true;
    this.#noted.push(activation);
    if (this.#timer !== undefined) return;
    this.sweepAt = Math.ceil(this.#clock.now() + SWEEP_MS);
    this.#timer = inScope(undefined, () => this.#clock.setTimer(SWEEP_MS, () => this.#sweep()));
  }

  /** The caller hears at once what it waits for, since its timeout may come before the next sweep. */
  noteHeldUp(activation: Watched, turn: Turn, tells: boolean = true): void {
    this.note(activation);
    const blocker = this.#dossiers.get(activation)?.blocker;
    if (blocker?.sighting === undefined || !blocker.isRunning) return;
    const isRefused = turn.queue === undefined;
    // A free turn stands in the way only by filling the limits, or a pool.
    if (isRefused || blocker.access !== "free" || activation.firstInPool !== undefined)
      blocker.sighting.hasHeldUpOthers = true;
    if (tells && !isRefused && turn instanceof CallTurn) tellCaller(turn, blocker);
  }

  /** However young it is, a turn that has outlasted its own caller is worth naming. */
  noteAbandoned(activation: Watched, turn: Turn): void {
    this.note(activation);
    if (turn.access !== "write" || this.#isClosed) return;
    sightingOf(turn, this.#clock.now());
    const dossier = this.#dossierOf(activation);
    if (dossier.blocker !== turn) [dossier.blocker, dossier.isBlockerNamed] = [turn, false];
  }

  close(): void {
    this.#isClosed = true;
    this.#timer?.cancel();
    for (const { nextLook } of this.#dossiers.values()) nextLook?.cancel();
    this.#dossiers.clear();
    this.#noted = [];
  }

  /** Replaces an activation whose turn has run for longer than `maxTurnMs`. */
  endStuck(activation: Watched, turn: Turn): void {
    const { maxTurnMs } = activation;
    activation.log.error({ call: turn.label, maxTurnMs }, "A stuck turn was aborted, and its activation is replaced");
    const error = new ActivationEndedError(
      `${turn.label} ran for more than ${maxTurnMs} ms (maxTurnMs), so its activation was replaced. ` +
        "Give what it waits for a timeout, or raise maxTurnMs.",
    );
    // The mark travels with the error, and tells the sender of a delivery that the grain is to blame.
    activation.fence(Object.assign(error, { wasStuck: true }));
  }

  #sweep(): void {
    const noted = this.#noted;
    const now = this.#clock.now();
    this.#noted = [];
    this.#timer = undefined;
    for (const activation of noted) {
      activation.isNoted = false;
      this.#look(activation, now);
    }
  }

  #dossierOf(activation: Watched): Dossier {
    let dossier = this.#dossiers.get(activation);
    if (dossier === undefined) {
      dossier = { blocker: undefined, isBlockerNamed: false, inDoubtSince: undefined, nextLook: undefined };
      this.#dossiers.set(activation, dossier);
    }
    return dossier;
  }

  #look(activation: Watched, now: number): void {
    this.#dossiers.get(activation)?.nextLook?.cancel();
    const turns = activation.runningTurns();
    if (this.#isClosed || (turns.length === 0 && activation.queueLength === 0))
      return void this.#dossiers.delete(activation);
    const dossier = this.#dossierOf(activation);
    const nextAt = Math.min(
      this.#lookAtTurns(activation, turns, now),
      this.#lookAtWaiting(activation, turns, dossier, now),
      this.#lookAtDoubt(activation, dossier, now),
    );
    if (nextAt <= now + SWEEP_MS) this.note(activation);
    else if (nextAt === NEVER && turns.length === 0) this.#dossiers.delete(activation);
    else if (nextAt < NEVER && !this.#isClosed)
      dossier.nextLook = this.#clock.setTimer(nextAt - now, () => this.#look(activation, this.#clock.now()));
  }

  /** This and the next two give the time at which they want to look again. */
  #lookAtTurns(activation: Watched, turns: readonly Turn[], now: number): number {
    const { maxTurnMs, site, firstInPool, queueLength } = activation;
    const areAllLeftOver = turns.every((turn) => isLeftOver(turn, maxTurnMs, now)) && !activation.hasBusyParts;
    let nextAt = NEVER;
    for (const turn of turns) {
      const sighting = sightingOf(turn, now);
      const forMs = now - sighting.since;
      if (forMs < SWEEP_MS) nextAt = now;
      if (!isWork(turn)) continue;
      const isInTheWay = turn.access !== "free" && queueLength > 0;
      if (isInTheWay || firstInPool !== undefined) sighting.hasHeldUpOthers = true;
      const stuckMs = Math.min(maxTurnMs, Math.max(turn.timeoutMs ?? 0, site.settings.callTimeoutMs));
      if (forMs >= stuckMs && !sighting.isStuck) {
        sighting.isStuck = true;
        const fields = { call: turn.label, forMs: Math.round(forMs), queued: queueLength };
        activation.log.warn(fields, "A turn seems stuck. If it is, end it with management.deactivate");
      }
      if (forMs < maxTurnMs) nextAt = Math.min(nextAt, sighting.since + (sighting.isStuck ? maxTurnMs : stuckMs));
      else if (this.#mustEnd(activation, turn, areAllLeftOver)) {
        this.endStuck(activation, turn);
        return now;
      } else nextAt = Math.min(nextAt, now + Math.max(maxTurnMs, SLOWEST_LOOKS_MS));
    }
    return nextAt;
  }

  #mustEnd(activation: Watched, turn: Turn, areAllLeftOver: boolean): boolean {
    // Hooks have deadlines of their own.
    if (turn.name === "$activate" || turn.name === DEACTIVATE_HOOK) return false;
    // They only keep the activation from being collected.
    if (areAllLeftOver) return true;
    const fillsSilo = turn.bytes > 0 && activation.site.backlog.isNearlyFull;
    return turn.sighting?.hasHeldUpOthers === true || activation.isEndHeldUpBy(turn) || fillsSilo;
  }

  #lookAtWaiting(activation: Watched, turns: readonly Turn[], dossier: Dossier, now: number): number {
    const { site } = activation;
    const long = turns.filter((turn) => turn === dossier.blocker || sightingOf(turn, now).since <= now - SWEEP_MS);
    // The oldest is last.
    const blocker = long.findLast(({ access }) => access !== "free") ?? long.findLast(isWork);
    if (blocker !== undefined && !(blocker === dossier.blocker && dossier.isBlockerNamed)) {
      tellCallers(activation.firstQueued, blocker);
      tellCallers(activation.firstInPool, blocker);
    }
    [dossier.blocker, dossier.isBlockerNamed] = [blocker, true];
    const expiresAt = Math.min(
      expireOneWayCalls(activation.firstQueued, site, now),
      expireOneWayCalls(activation.firstInPool, site, now),
    );
    const isAwaited = activation.queueLength > 0 || activation.firstInPool !== undefined;
    if (blocker?.name !== DEACTIVATE_HOOK || !isAwaited) return expiresAt;
    site.chains.breakHookCycles();
    return now;
  }

  /** The turn whose write failed may yet read again. Meanwhile the grain serves nobody, so it has only so long. */
  #lookAtDoubt(activation: Watched, dossier: Dossier, now: number): number {
    dossier.inDoubtSince = activation.isInDoubt ? (dossier.inDoubtSince ?? now) : undefined;
    if (dossier.inDoubtSince === undefined || activation.queueLength === 0) return NEVER;
    const dueAt = dossier.inDoubtSince + DOUBT_MS;
    if (now < dueAt) return dueAt;
    void activation.deactivate("storage-failure");
    return NEVER;
  }
}
