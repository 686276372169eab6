import { AsyncResource } from "node:async_hooks";
import type { Timer } from "@quern/core/environment";
import { EventHeap } from "./event-heap.ts";

/** "work" is under way (a frame, a store call, a deferred callback); the other two wait for their clock. */
export type EventKind = "work" | "timer" | "liveness";

/** The process in which an event runs. */
export interface EventOwner {
  /** False if the event must not run now. An owner that wants it later keeps it, and gives it to `requeue`. */
  admit(event: TimelineEvent): boolean;
}

export class TimelineEvent implements Timer {
  at = 0;
  sequence = 0;
  /** How long its owner's clocks had stood still when it was set. */
  stoppedMs = 0;
  callback: (() => void) | undefined;
  readonly kind: EventKind;
  readonly owner: EventOwner | undefined;
  readonly scope: AsyncResource;

  constructor(kind: EventKind, callback: () => void, owner: EventOwner | undefined, scope: AsyncResource) {
    this.kind = kind;
    this.callback = callback;
    this.owner = owner;
    this.scope = scope;
  }

  cancel(): void {
    this.callback = undefined;
  }
}

// Times are multiples of a power of two, so their sums are exact and no timer fires early by a rounding error.
const TICKS_PER_MS = 1024;

/** Virtual time, and the events that are due in it. */
export class Timeline {
  /** Called whenever an event is added. */
  onScheduled: () => void = () => {};
  readonly #events = new EventHeap<TimelineEvent>();
  readonly #livenessEvents = new EventHeap<TimelineEvent>();
  // An event with no scope of its own must not inherit the async context of whoever happens to drive time.
  readonly #neutralScope = new AsyncResource("QuernTimeline");
  #now = 0;
  #livenessNow = 0;
  #livenessHeldUntil = 0;
  #sequence = 0;
  #workUnderWay = 0;

  get now(): number {
    return this.#now;
  }

  get livenessNow(): number {
    return this.#livenessNow;
  }

  get hasWorkUnderWay(): boolean {
    return this.#workUnderWay > 0;
  }

  /** Stops liveness time for the next `durationMs`. 0 lets it go again. */
  holdLiveness(durationMs: number): void {
    this.#livenessHeldUntil = this.#now + Math.ceil(durationMs);
  }

  schedule(
    kind: EventKind,
    delayMs: number,
    callback: () => void,
    owner?: EventOwner,
    scope?: AsyncResource,
  ): TimelineEvent {
    const event = new TimelineEvent(kind, callback, owner, scope ?? this.#neutralScope);
    this.#add(event, Math.ceil(delayMs * TICKS_PER_MS) / TICKS_PER_MS);
    return event;
  }

  /** Makes an event that its owner kept back due that much later than it was, or now if that has passed. */
  requeue(event: TimelineEvent, laterByMs: number = 0): void {
    this.#add(event, event.at + laterByMs - (event.kind === "liveness" ? this.#livenessNow : this.#now));
  }

  /** When the next event is due; infinity if there is none. */
  nextAt(): number {
    return Math.min(this.#nextOrdinaryAt(), this.#nextLivenessAt());
  }

  /** Moves time to the next event and runs it. */
  runNext(): void {
    const ordinaryAt = this.#nextOrdinaryAt();
    const livenessAt = this.#nextLivenessAt();
    const isLiveness =
      livenessAt === ordinaryAt
        ? (this.#livenessEvents.peek()?.sequence ?? 0) < (this.#events.peek()?.sequence ?? 0)
        : livenessAt < ordinaryAt;
    const event = (isLiveness ? this.#livenessEvents : this.#events).pop();
    if (event === undefined) return;
    const at = Math.min(ordinaryAt, livenessAt);
    this.#livenessNow += Math.max(0, at - Math.max(this.#now, this.#livenessHeldUntil));
    this.#now = at;
    if (event.kind === "work") this.#workUnderWay--;
    const { callback, owner } = event;
    if (callback !== undefined && (owner === undefined || owner.admit(event))) event.scope.runInAsyncScope(callback);
  }

  #add(event: TimelineEvent, delayMs: number): void {
    const isLiveness = event.kind === "liveness";
    event.at = (isLiveness ? this.#livenessNow : this.#now) + Math.max(0, delayMs);
    event.sequence = this.#sequence++;
    (isLiveness ? this.#livenessEvents : this.#events).push(event);
    if (event.kind === "work") this.#workUnderWay++;
    this.onScheduled();
  }

  #nextOrdinaryAt(): number {
    return this.#firstLive(this.#events)?.at ?? Number.POSITIVE_INFINITY;
  }

  #nextLivenessAt(): number {
    const event = this.#firstLive(this.#livenessEvents);
    if (event === undefined) return Number.POSITIVE_INFINITY;
    const leftMs = event.at - this.#livenessNow;
    return leftMs <= 0 ? this.#now : Math.max(this.#now, this.#livenessHeldUntil) + leftMs;
  }

  #firstLive(heap: EventHeap<TimelineEvent>): TimelineEvent | undefined {
    for (let event = heap.peek(); event !== undefined; event = heap.peek()) {
      if (event.callback !== undefined) return event;
      heap.pop();
      if (event.kind === "work") this.#workUnderWay--;
    }
    return undefined;
  }
}
