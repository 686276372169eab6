/** A delivery that waits for a slot. */
export interface Waiter {
  /** Its line, for as long as it waits. */
  line: Line | undefined;
  previous: Waiter | undefined;
  next: Waiter | undefined;
  /** Its turn has come. */
  start(): void;
}

/** First in, first out, and any may leave. */
export class Line {
  first: Waiter | undefined = undefined;
  #last: Waiter | undefined = undefined;

  push(waiter: Waiter): void {
    waiter.line = this;
    waiter.previous = this.#last;
    if (this.#last === undefined) this.first = waiter;
    else this.#last.next = waiter;
    this.#last = waiter;
  }

  remove(waiter: Waiter): void {
    const { previous, next } = waiter;
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
    waiter.line = waiter.previous = waiter.next = undefined;
  }
}

/** One grain's open deliveries, and those that wait because it has too many. */
export interface Receiver {
  readonly key: string;
  open: number;
  line: Line | undefined;
}

/** One grain type's part of the silo's deliveries. */
export class Share {
  readonly line: Line = new Line();
  /** By encoded key. */
  readonly receivers: Map<string, Receiver> = new Map();
  /** The receivers that have waiters, and may have room for them. */
  readonly freed: Set<Receiver> = new Set();
  /** Turns wait for its deliveries, and may hold the very slots that those would wait for. */
  readonly isAwaited: boolean;
  open = 0;
  bytes = 0;
  /** The open deliveries that began in this round. */
  young = 0;
  round = 0;

  constructor(isAwaited: boolean) {
    this.isAwaited = isAwaited;
  }
}
