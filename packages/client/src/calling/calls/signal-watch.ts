interface Watchers {
  readonly callbacks: Set<() => void>;
  readonly listener: () => void;
}

/** Shares one listener among all the calls that use a signal: Node scans its listeners, and warns from the eleventh. */
export class SignalWatch {
  readonly #watched = new Map<AbortSignal, Watchers>();

  /** Gives the function that ends the watch. */
  watch(signal: AbortSignal, onAbort: () => void): () => void {
    const { callbacks, listener } = this.#watched.get(signal) ?? this.#begin(signal);
    callbacks.add(onAbort);
    return () => {
      if (!callbacks.delete(onAbort) || callbacks.size > 0) return;
      this.#watched.delete(signal);
      signal.removeEventListener("abort", listener);
    };
  }

  #begin(signal: AbortSignal): Watchers {
    const callbacks = new Set<() => void>();
    // The latest first, so that ending one call does not let the next one start.
    const listener = (): void => [...callbacks].reverse().forEach((callback) => callback());
    signal.addEventListener("abort", listener);
    this.#watched.set(signal, { callbacks, listener });
    return { callbacks, listener };
  }
}
