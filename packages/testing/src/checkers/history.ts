/** A broken guarantee. */
export interface Violation {
  /** The guarantee, in a few words that are the same for every violation of it. */
  readonly rule: string;
  readonly detail: string;
}

/** How a call ended for its caller. One that never returned is "unknown". */
export type CallOutcome = "ok" | "not-executed" | "unknown";

/** A call as its caller saw it. All positions come from one counter, so they order a whole run. */
export interface CallRecord {
  readonly id: number;
  readonly caller: string;
  readonly grain: string;
  readonly invokedAt: number;
  /** Infinity until it returns. */
  returnedAt: number;
  outcome: CallOutcome;
  result?: unknown;
  error?: unknown;
  /** It failed with what the grain's own code threw, which is a reply as much as a result is. */
  isGrainsError?: boolean;
}

/** A writer runs alone, readers overlap each other, and a free turn overlaps any. */
export type Access = "write" | "read" | "free";

/** A turn as the grain's own code saw it. */
export interface TurnRecord {
  readonly grain: string;
  /** Tells the instances of a grain class apart. */
  readonly activation: string;
  /** Undefined for a hook or a tick. */
  readonly callId: number | undefined;
  readonly access: Access;
  readonly startedAt: number;
  /** Infinity until it ends. */
  endedAt: number;
  readonly startedAtMs: number;
  endedAtMs: number;
  /** The runtime may end it by force once it has run for this long. */
  readonly limitMs: number;
}

/** What befell one silo id. Each time is infinity until then. */
export interface SiloFate {
  /** The process that it ran in, which may have had other ids. */
  readonly process: string;
  /** It was killed, or marked dead in the table. */
  lostAtMs: number;
  /** Its stop or drain has had all its time. */
  stopDeadlineMs: number;
}

/** One instance of a grain class. */
export interface ActivationRecord {
  readonly name: string;
  readonly grain: string;
  readonly silo: SiloFate;
  readonly beganAt: number;
  /** Infinity while none has. */
  writeFailedAtMs: number;
  /** When its time is up, once an operator has deactivated it. */
  deactivationDeadlineMs: number;
}

/** A write of a grain's state, as it left a process. */
export interface WriteRecord {
  readonly grain: string;
  readonly process: string;
  readonly sentAt: number;
}
