import { inScope } from "@quern/core/calls";
import type { Clock, Timer } from "@quern/core/environment";
import type { PendingCall } from "./pending-call.ts";

const FIRST_CAPACITY = 1024;
/** A sweep visits every slot, so a larger table is swept less often. */
const SLOTS_PER_MS = 2048;

/** The pending calls by id, and one timer for all their deadlines. Ids only rise, so a late reply matches nothing. */
export class CallTable {
  size = 0;
  readonly #clock: Clock;
  readonly #onOverdue: (call: PendingCall) => void;
  #slots: (PendingCall | undefined)[] = Array.from({ length: FIRST_CAPACITY });
  #lastId = 0;
  #timer: Timer | undefined;
  #sweepAt = Number.POSITIVE_INFINITY;

  constructor(clock: Clock, onOverdue: (call: PendingCall) => void) {
    this.#clock = clock;
    this.#onOverdue = onOverdue;
  }

  /** Gives the call its id. */
  add(call: PendingCall): void {
    if (++this.size * 2 > this.#slots.length) this.#resize(this.#slots.length * 2);
    const slots = this.#slots;
    const mask = slots.length - 1;
    let id = this.#lastId + 1;
    while (slots[id & mask] !== undefined) id++;
    this.#lastId = id;
    call.id = id;
    slots[id & mask] = call;
    if (call.deadline < this.#sweepAt) this.#arm(call.deadline);
  }

  postpone(call: PendingCall, deadline: number): void {
    call.deadline = deadline;
    if (deadline < this.#sweepAt) this.#arm(deadline);
  }

  get(id: number): PendingCall | undefined {
    const call = this.#slots[id & (this.#slots.length - 1)];
    return call?.id === id ? call : undefined;
  }

  remove(call: PendingCall): void {
    this.#slots[call.id & (this.#slots.length - 1)] = undefined;
    this.size--;
  }

  /** In the order in which they were made. */
  select(matches: (call: PendingCall) => boolean): PendingCall[] {
    if (this.size === 0) return [];
    return this.#slots
      .filter((call): call is PendingCall => call !== undefined && matches(call))
      .sort((a, b) => a.id - b.id);
  }

  close(): void {
    this.#timer?.cancel();
  }

  #resize(capacity: number): void {
    const calls = this.#slots;
    this.#slots = Array.from({ length: capacity });
    for (const call of calls) if (call !== undefined) this.#slots[call.id & (capacity - 1)] = call;
  }

  #arm(sweepAt: number): void {
    this.#timer?.cancel();
    this.#sweepAt = sweepAt;
    this.#timer = inScope(undefined, () => this.#clock.setTimer(sweepAt - this.#clock.now(), this.#sweep));
  }

  readonly #sweep = (): void => {
    const now = this.#clock.now();
    let nextAt = Number.POSITIVE_INFINITY;
    const overdue = this.select(({ deadline }) => {
      if (deadline > now) nextAt = Math.min(nextAt, deadline);
      return deadline <= now;
    });
    this.#sweepAt = Number.POSITIVE_INFINITY;
    if (nextAt < Number.POSITIVE_INFINITY) this.#arm(Math.max(nextAt, now + this.#slots.length / SLOTS_PER_MS));
    for (const call of overdue) if (this.get(call.id) === call) this.#onOverdue(call);
    if (this.size === 0 && this.#slots.length > FIRST_CAPACITY) this.#resize(FIRST_CAPACITY);
  };
}
