import { aborted, LOST_LOCK, type TransactionId } from "@quern/client/features/transactions";
import type { CallingTurn } from "@quern/core/calls";
import type { Clock, Timer } from "@quern/core/environment";
import { TransactionModeError } from "@quern/core/errors";

export interface LockNeeds {
  readonly clock: Clock;
  /** How long a transaction may hold the lock, or wait for it. */
  readonly timeoutMs: number;
  /** Hears each time that a transaction begins to wait. */
  onWait(lock: Lock): void;
  /** Whether the silo that ran the transaction has gone. */
  isOrphan(transactionId: string): boolean;
}

export interface Claimant {
  readonly transaction: TransactionId;
  readonly isExclusive: boolean;
}

/** A transaction's hold on one state. Once it is pinned, only the transaction's outcome ends it. */
export interface Hold extends Claimant {
  isExclusive: boolean;
  isPinned: boolean;
  readonly expiry: Timer;
}

export interface Request extends Claimant {
  readonly turn?: CallingTurn | undefined;
}

export interface Waiter extends Request {
  readonly since: number;
}

interface QueuedWaiter extends Waiter {
  readonly resolve: (hold: Hold) => void;
  readonly reject: (error: Error) => void;
  readonly deadline: Timer;
}

/** A loss is remembered for so many timeouts. After that, the transaction's own scope still sees the fresh hold. */
const REMEMBERED_TIMEOUTS = 3;

export function isOlder(a: TransactionId, b: TransactionId): boolean {
  return a.beganAt === b.beganAt ? a.id < b.id : a.beganAt < b.beganAt;
}

/** The holds of other transactions that keep this one out. */
function blockers<H extends Claimant>(holds: Iterable<H>, { transaction, isExclusive }: Claimant): H[] {
  return [...holds].filter((hold) => hold.transaction.id !== transaction.id && (isExclusive || hold.isExclusive));
}

/** A lock for readers and writers that serves the oldest transaction first, and never one that has lost it. */
export class Lock {
  readonly #needs: LockNeeds;
  readonly #label: () => string;
  readonly #holds = new Map<string, Hold>();
  /** When each lost its hold, oldest first. */
  #lost: Map<string, number> | undefined;
  #waiters: QueuedWaiter[] = [];
  #servedAt = Number.NEGATIVE_INFINITY;
  #closedBy: Error | undefined;

  /** `label` names the state in messages. */
  constructor(needs: LockNeeds, label: () => string) {
    this.#needs = needs;
    this.#label = label;
  }

  /** In the order in which they will be served. */
  get waiters(): readonly Waiter[] {
    return this.#waiters;
  }

  /** Since when its queue has not moved. A long queue that moves is no deadlock. */
  get stalledSince(): number {
    return Math.max(this.#servedAt, this.#waiters[0]?.since ?? Number.POSITIVE_INFINITY);
  }

  holdOf(transactionId: string): Hold | undefined {
    return this.#holds.get(transactionId);
  }

  blockersOf(claimant: Claimant): Hold[] {
    return blockers(this.#holds.values(), claimant);
  }

  acquire(request: Request): Hold | Promise<Hold> {
    const { transaction } = request;
    if (this.#closedBy !== undefined) throw this.#closedBy;
    if (this.#lost?.has(transaction.id)) throw aborted(LOST_LOCK);
    const mayGoAhead = this.#waiters.length === 0 || this.#holds.has(transaction.id);
    if (mayGoAhead && this.blockersOf(request).length === 0) return this.#grant(request);
    const refusal = this.refusalOf(request);
    if (refusal !== undefined) throw refusal;
    const { clock, timeoutMs } = this.#needs;
    return new Promise((resolve, reject) => {
      const giveUp = (): void =>
        this.#dismiss((each) => each === waiter, `it waited ${timeoutMs} ms for a lock (transactionTimeoutMs).`);
      const deadline = clock.setTimer(timeoutMs, giveUp);
      const waiter: QueuedWaiter = { ...request, since: clock.now(), resolve, reject, deadline };
      const place = this.#waiters.findIndex((other) => isOlder(transaction, other.transaction));
      this.#waiters.splice(place < 0 ? this.#waiters.length : place, 0, waiter);
      this.#advance();
      this.#needs.onWait(this);
    });
  }

  /** An outer transaction waits for its inner one, so that one could never get its lock. */
  refusalOf(claimant: Claimant): Error | undefined {
    const { outer } = claimant.transaction;
    if (outer === undefined) return undefined;
    const isOuters = ({ transaction, isPinned }: Hold): boolean => !isPinned && outer.includes(transaction.id);
    if (!this.blockersOf(claimant).some(isOuters)) return undefined;
    return new TransactionModeError(
      `An inner transaction needs ${this.#label()}, which its outer transaction has locked. An inner one is ` +
        "independent, so each would wait for the other. Do the work in the outer one, or before or after it.",
    );
  }

  /** Takes the lock from a transaction that has not ended. */
  revoke(transactionId: string): void {
    const { clock, timeoutMs } = this.#needs;
    const now = clock.now();
    const lost = (this.#lost ??= new Map());
    for (const [id, lostAt] of lost) {
      if (lostAt > now - REMEMBERED_TIMEOUTS * timeoutMs) break;
      lost.delete(id);
    }
    lost.set(transactionId, now);
    this.release(transactionId);
  }

  revokeOrphans(): void {
    for (const [id, { isPinned }] of this.#holds) if (!isPinned && this.#needs.isOrphan(id)) this.revoke(id);
  }

  /** Ends the transaction's hold, and its waits. */
  release(transactionId: string): void {
    this.#holds.get(transactionId)?.expiry.cancel();
    this.#holds.delete(transactionId);
    this.#dismiss((waiter) => waiter.transaction.id === transactionId, "it ended while it waited for a lock.");
  }

  /** Pinned holds stay: their writes are under way, or stored. */
  close(reason: string): void {
    this.#closedBy = aborted(reason);
    this.#dismiss(() => true, reason);
    for (const [id, hold] of this.#holds) {
      hold.expiry.cancel();
      if (!hold.isPinned) this.#holds.delete(id);
    }
  }

  #grant({ transaction, isExclusive }: Claimant): Hold {
    const expire = (): void => void (hold.isPinned || this.revoke(transaction.id));
    const hold: Hold = this.#holds.get(transaction.id) ?? {
      transaction,
      isExclusive,
      isPinned: false,
      expiry: this.#needs.clock.setTimer(this.#needs.timeoutMs, expire),
    };
    hold.isExclusive ||= isExclusive;
    this.#holds.set(transaction.id, hold);
    return hold;
  }

  #dismiss(matches: (waiter: Waiter) => boolean, reason: string): void {
    const dismissed = this.#waiters.filter(matches);
    if (dismissed.length > 0) this.#waiters = this.#waiters.filter((waiter) => !matches(waiter));
    for (const { deadline, reject } of dismissed) {
      deadline.cancel();
      reject(aborted(reason));
    }
    this.#advance();
  }

  #advance(): void {
    for (let [next] = this.#waiters; next !== undefined; [next] = this.#waiters) {
      const refusal = this.refusalOf(next);
      if (refusal === undefined && this.blockersOf(next).length > 0) return;
      this.#waiters.shift();
      next.deadline.cancel();
      this.#servedAt = this.#needs.clock.now();
      if (refusal === undefined) next.resolve(this.#grant(next));
      else next.reject(refusal);
    }
  }
}
