import type { LeaseGate } from "./lease-gate.ts";

export interface LeaseWaiter {
  /** The lease must be checked again. */
  onRenewal(): void;
}

/** Those who wait for the lease and may give up: however long it lapses, they leave nothing behind. */
export class LeaseWaiters {
  readonly #lease: LeaseGate;
  #waiters: Set<LeaseWaiter> | undefined;

  constructor(lease: LeaseGate) {
    this.#lease = lease;
  }

  add(waiter: LeaseWaiter): void {
    if (this.#waiters === undefined) this.#lease.onRenewal(() => this.#wake());
    (this.#waiters ??= new Set()).add(waiter);
  }

  delete(waiter: LeaseWaiter): void {
    this.#waiters?.delete(waiter);
  }

  #wake(): void {
    const waiters = this.#waiters ?? [];
    this.#waiters = undefined;
    for (const waiter of waiters) waiter.onRenewal();
  }
}
