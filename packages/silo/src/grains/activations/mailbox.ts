import type { Timer } from "@quern/core/environment";
import type { Site } from "./site.ts";
import type { Turn, TurnQueue } from "./turn.ts";

/** Turns that wait, in order of arrival. */
export class Mailbox implements TurnQueue {
  first: Turn | undefined;
  length = 0;
  bytes = 0;
  /** Those that a running turn of the same activation is waiting for, each with its watch for a deadlock. */
  awaited: Map<Turn, Timer> | undefined;
  readonly #site: Site;
  readonly #onWithdrawn: () => void;
  #last: Turn | undefined;

  constructor(site: Site, onWithdrawn: () => void) {
    this.#site = site;
    this.#onWithdrawn = onWithdrawn;
  }

  /** The first that may start. A parked call must not block the grain while that waits to move. */
  next(skipsStreams: boolean): Turn | undefined {
    let turn = this.first;
    while (turn !== undefined && (turn.access === "parked" || (skipsStreams && turn.opensStream))) turn = turn.next;
    return turn;
  }

  push(turn: Turn): void {
    turn.queue = this;
    turn.previous = this.#last;
    if (this.#last === undefined) this.first = turn;
    else this.#last.next = turn;
    this.#last = turn;
    this.length++;
    this.bytes += turn.bytes;
    if (turn.isCounted) this.#site.backlog.calls++;
    this.#site.backlog.bytes += turn.bytes;
  }

  take(turn: Turn): Turn {
    const { previous, next } = turn;
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
    turn.queue = turn.previous = turn.next = undefined;
    this.awaited?.get(turn)?.cancel();
    this.awaited?.delete(turn);
    this.length--;
    this.bytes -= turn.bytes;
    if (turn.isCounted) this.#site.backlog.calls--;
    this.#site.backlog.bytes -= turn.bytes;
    return turn;
  }

  /** Takes out a turn that will not run. Those behind it may now be able to. */
  remove(turn: Turn): void {
    this.take(turn);
    this.#onWithdrawn();
  }

  takeAll(): Turn[] {
    const turns: Turn[] = [];
    while (this.first !== undefined) turns.push(this.take(this.first));
    return turns;
  }

  list(): Turn[] {
    const turns: Turn[] = [];
    for (let turn = this.first; turn !== undefined; turn = turn.next) turns.push(turn);
    return turns;
  }
}
