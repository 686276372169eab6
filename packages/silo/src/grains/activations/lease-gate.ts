export interface LeaseSource {
  holdsLease(): boolean;
  onLease(listener: () => void): void;
}

/** Says whether this silo may act, and keeps those who wait until it may. */
export class LeaseGate {
  readonly #source: LeaseSource;
  #waiting = new Set<() => void>();
  #renewal: Promise<void> | undefined;

  constructor(source: LeaseSource) {
    this.#source = source;
    source.onLease(() => {
      const waiting = this.#waiting;
      if (waiting.size === 0) return;
      this.#waiting = new Set();
      this.#renewal = undefined;
      for (const callback of waiting) callback();
    });
  }

  get hasWaiters(): boolean {
    return this.#waiting.size > 0;
  }

  isHeld(): boolean {
    return this.#source.holdsLease();
  }

  /** Calls back at the next renewal, when the lease must be checked again. */
  onRenewal(callback: () => void): void {
    this.#waiting.add(callback);
  }

  renewal(): Promise<void> {
    return (this.#renewal ??= new Promise((resolve) => this.onRenewal(resolve)));
  }
}
