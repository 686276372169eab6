import type { TransactionId } from "@quern/client/features/transactions";
import type { Clock, Timer } from "@quern/core/environment";
import { TransactionAbortedError } from "@quern/core/errors";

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

interface Waiter extends Claimant {
  readonly resolve: (hold: Hold) => void;
  readonly reject: (error: Error) => void;
  readonly deadline: Timer;
  patience: Timer;
}

/** Most waits end by themselves within this long. One that does not may be a deadlock. */
const PATIENCE_MS = 50;

function isOlder(a: TransactionId, b: TransactionId): boolean {
  return a.beganAt === b.beganAt ? a.id < b.id : a.beganAt < b.beganAt;
}

/** The holds of other transactions that keep this one out. */
function blockers<H extends Claimant>(holds: Iterable<H>, { transaction, isExclusive }: Claimant): H[] {
  return [...holds].filter((hold) => hold.transaction.id !== transaction.id && (isExclusive || hold.isExclusive));
}

/**
 * A lock for readers and writers that serves the oldest transaction first. One that has waited a while takes the lock
 * from younger ones, which then fail to prepare. So the oldest of any cycle gets through, with no global view.
 */
export class Lock {
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  readonly #holds = new Map<string, Hold>();
  #waiters: Waiter[] = [];
  #closedBy: Error | undefined;

  constructor(clock: Clock, timeoutMs: number) {
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
  }

  holdOf(transactionId: string): Hold | undefined {
    return this.#holds.get(transactionId);
  }

  acquire(claimant: Claimant): Hold | Promise<Hold> {
    if (this.#closedBy !== undefined) throw this.#closedBy;
    const mayGoAhead = this.#waiters.length === 0 || this.#holds.has(claimant.transaction.id);
    if (mayGoAhead && blockers(this.#holds.values(), claimant).length === 0) return this.#grant(claimant);
    return new Promise((resolve, reject) => {
      const giveUp = (): void =>
        this.#dismiss((each) => each === waiter, `it waited ${this.#timeoutMs} ms for a lock (transactionTimeoutMs).`);
      const waiter: Waiter = {
        ...claimant,
        resolve,
        reject,
        deadline: this.#clock.setTimer(this.#timeoutMs, giveUp),
        patience: this.#clock.setTimer(PATIENCE_MS, () => this.#wound(waiter)),
      };
      const place = this.#waiters.findIndex((other) => isOlder(claimant.transaction, other.transaction));
      this.#waiters.splice(place < 0 ? this.#waiters.length : place, 0, waiter);
      this.#advance();
    });
  }

  /** Ends the transaction's hold, and its waits. */
  release(transactionId: string): void {
    this.#holds.get(transactionId)?.expiry.cancel();
    this.#holds.delete(transactionId);
    this.#dismiss((waiter) => waiter.transaction.id === transactionId, "it ended while it waited for a lock.");
  }

  /** Pinned holds stay: their writes are under way, or stored. */
  close(reason: string): void {
    this.#closedBy = new TransactionAbortedError(`The transaction aborted: ${reason}`);
    this.#dismiss(() => true, reason);
    for (const [id, hold] of this.#holds) {
      hold.expiry.cancel();
      if (!hold.isPinned) this.#holds.delete(id);
    }
  }

  #grant({ transaction, isExclusive }: Claimant): Hold {
    const expire = (): void => void (hold.isPinned || this.release(transaction.id));
    const hold: Hold = this.#holds.get(transaction.id) ?? {
      transaction,
      isExclusive,
      isPinned: false,
      expiry: this.#clock.setTimer(this.#timeoutMs, expire),
    };
    hold.isExclusive ||= isExclusive;
    this.#holds.set(transaction.id, hold);
    return hold;
  }

  #wound(waiter: Waiter): void {
    // Holders change, so it looks again.
    waiter.patience = this.#clock.setTimer(PATIENCE_MS, () => this.#wound(waiter));
    for (const { transaction, isPinned } of blockers(this.#holds.values(), waiter)) {
      if (!isPinned && isOlder(waiter.transaction, transaction)) this.release(transaction.id);
    }
  }

  #dismiss(matches: (waiter: Waiter) => boolean, reason: string): void {
    const dismissed = this.#waiters.filter(matches);
    if (dismissed.length > 0) this.#waiters = this.#waiters.filter((waiter) => !matches(waiter));
    for (const { deadline, patience, reject } of dismissed) {
      deadline.cancel();
      patience.cancel();
      reject(new TransactionAbortedError(`The transaction aborted: ${reason}`));
    }
    this.#advance();
  }

  #advance(): void {
    for (
      let [next] = this.#waiters;
      next !== undefined && blockers(this.#holds.values(), next).length === 0;
      [next] = this.#waiters
    ) {
      this.#waiters.shift();
      next.deadline.cancel();
      next.patience.cancel();
      next.resolve(this.#grant(next));
    }
  }
}
