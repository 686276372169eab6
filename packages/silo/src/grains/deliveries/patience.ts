import { isThrown, QuernError } from "@quern/core/errors";

/** What a failed attempt says about its receiver. */
export type Failure =
  /** The cluster or a store is at fault, and the receiver is not. */
  | { readonly is: "fault" }
  /** A silo went away under it. It may be what crashes them. */
  | { readonly is: "loss"; readonly siloId: unknown }
  /** It looks like a fault of the cluster, but came out of the receiver's turn, which might throw it for ever. */
  | { readonly is: "doubtful" }
  | { readonly is: "refusal" };

/** Overload is how a full outbox or record pushes back, also from within a handler. */
const NEVER_REFUSALS = new Set(["STORAGE", "INCONSISTENT_STATE", "OVERLOADED"]);
const CLUSTER_FAULTS = new Set(["SILO_UNAVAILABLE", "CALL_TIMEOUT", "CALL_CANCELLED", "ACTIVATION_ENDED", "EVICTED"]);
/** The silos that host the type may all be down. */
const NO_HOST = new Set(["UNKNOWN_GRAIN_TYPE", "PLACEMENT"]);

/** An ordinary crash or two says nothing about a delivery. */
const FREE_LOSSES = 2;
const FIRST_LOSS_PAUSE_MS = 60_000;
const LONGEST_LOSS_PAUSE_MS = 3_600_000;
/** A cluster recovers from a crash well within this. */
const DOUBT_MS = 60_000;
const FREE_DOUBTS = 4;

/** Whether it failed because no silo hosts the receiver's type. */
export function isUnhosted(error: unknown): boolean {
  if (!isThrown(error, QuernError) || error.outcome !== "not-executed") return false;
  return error.code === "UNKNOWN_GRAIN_TYPE" || "isUnhosted" in error;
}

export function classify(error: unknown): Failure {
  if (!isThrown(error, QuernError)) return { is: "refusal" };
  const { code, outcome, siloId, wasStuck } = error as QuernError & { siloId?: unknown; wasStuck?: unknown };
  if (NEVER_REFUSALS.has(code)) return { is: "fault" };
  if (wasStuck === true || !(CLUSTER_FAULTS.has(code) || NO_HOST.has(code))) return { is: "refusal" };
  if (outcome === "not-executed") return { is: "fault" };
  return code === "SILO_UNAVAILABLE" && siloId !== undefined ? { is: "loss", siloId } : { is: "doubtful" };
}

/** How long a delivery rests once so many silos were lost under it, so that the cluster is up most of the time. */
export function pauseAfterLossesMs(losses: number): number {
  if (losses <= FREE_LOSSES) return 0;
  return Math.min(LONGEST_LOSS_PAUSE_MS, FIRST_LOSS_PAUSE_MS * 2 ** (losses - FREE_LOSSES - 1));
}

/** Counts the failures of one delivery that its receiver is to blame for. Times are wall times. */
export class Patience {
  refusals = 0;
  refusedSince: number | undefined;
  /** What the last failure asks for, whatever the back-off. */
  shortestPauseMs = 0;
  #lostSilos: Set<unknown> | undefined;
  #doubts = 0;
  #doubtedSince = 0;

  constructor(refusedSince?: number) {
    this.refusedSince = refusedSince;
  }

  /** Says whether the failure counts as a refusal. */
  note(error: unknown, now: number): boolean {
    const failure = classify(error);
    this.shortestPauseMs = 0;
    if (failure.is === "refusal") return this.#count(1, now);
    if (failure.is === "fault") {
      this.#doubts = 0;
      return false;
    }
    if (failure.is === "loss" && !this.#lostSilos?.has(failure.siloId)) {
      this.shortestPauseMs = pauseAfterLossesMs((this.#lostSilos ??= new Set()).add(failure.siloId).size);
      return this.shortestPauseMs > 0 && this.#count(1, now);
    }
    if (this.#doubts++ === 0) this.#doubtedSince = now;
    if (this.#doubts <= FREE_DOUBTS || now - this.#doubtedSince < DOUBT_MS) return false;
    return this.#count(Math.max(1, this.#doubts - this.refusals), this.#doubtedSince);
  }

  #count(refusals: number, since: number): true {
    this.refusals += refusals;
    this.refusedSince ??= since;
    return true;
  }
}
