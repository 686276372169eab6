import { AsyncResource } from "node:async_hooks";
import type { Clock, Timer } from "@quern/core/environment";
import type { SeededRandom } from "./seeded-random.ts";
import type { EventOwner, Timeline, TimelineEvent } from "./timeline.ts";

/** The wall time at which every simulation begins. */
export const START_OF_TIME = Date.UTC(2030, 0, 1);
// Not 0, or a loop of deferred callbacks that waits for the clock would never end.
const DEFER_MS = 1 / 1024;

/** One operating-system process: its clocks and its randomness, and whether it runs at all. */
export class SimulatedProcess implements EventOwner {
  /** The machine that it runs on. Partitions and store faults apply to hosts, and so outlast a restart. */
  readonly host: string;
  readonly random: SeededRandom;
  readonly clock: Clock;
  readonly livenessClock: Clock;
  /** How far its wall clock is ahead. */
  wallSkewMs = 0;
  readonly #timeline: Timeline;
  readonly #onKilled = new Set<() => void>();
  #state: "running" | "paused" | "killed" = "running";
  #keptBack: TimelineEvent[] = [];
  #suspendedAt: number | undefined;
  #pastSuspendsMs = 0;

  constructor(timeline: Timeline, host: string, random: SeededRandom, startOfTime: number) {
    this.#timeline = timeline;
    this.host = host;
    this.random = random;
    // Origins differ, so code that compares two processes' clocks, or the two clocks of one, fails here too.
    const origin = random.integer(0, 2 ** 24);
    const livenessOrigin = random.integer(0, 2 ** 24);
    const wallTime = (): number => Math.floor(startOfTime + timeline.now + this.wallSkewMs);
    // As in Node, a callback keeps the async context in which it was scheduled, and a timer takes at least 1 ms.
    const scope = (): AsyncResource => new AsyncResource("QuernTimer");
    const defer = (callback: () => void): void => void timeline.schedule("work", DEFER_MS, callback, this, scope());
    const timerOn =
      (kind: "timer" | "liveness") =>
      (delayMs: number, callback: () => void): Timer => {
        const event = timeline.schedule(kind, delayMs > 1 ? Math.ceil(delayMs) : 1, callback, this, scope());
        event.stoppedMs = this.#stoppedMs;
        return event;
      };
    this.clock = { now: () => origin + timeline.now - this.#stoppedMs, wallTime, defer, setTimer: timerOn("timer") };
    this.livenessClock = {
      now: () => livenessOrigin + timeline.livenessNow - this.#stoppedMs,
      // Held back too, or a silo would take skipped time for a suspend.
      wallTime: () => Math.floor(startOfTime + timeline.livenessNow + this.wallSkewMs),
      defer,
      setTimer: timerOn("liveness"),
    };
  }

  get state(): "running" | "paused" | "killed" {
    return this.#state;
  }

  /** How long its monotonic clocks have stood still. */
  get #stoppedMs(): number {
    return this.#pastSuspendsMs + (this.#suspendedAt === undefined ? 0 : this.#timeline.now - this.#suspendedAt);
  }

  /** Runs I/O of this process after a delay, or once it is resumed. */
  deliver(delayMs: number, callback: () => void, scope?: AsyncResource): Timer {
    return this.#timeline.schedule("work", delayMs, callback, this, scope);
  }

  admit(event: TimelineEvent): boolean {
    if (this.#state === "paused") this.#keptBack.push(event);
    if (this.#state !== "running") return false;
    if (event.kind === "work" || event.stoppedMs === this.#pastSuspendsMs) return true;
    this.#requeue(event);
    return false;
  }

  /** Like SIGSTOP: its clocks go on, and none of its callbacks run. */
  pause(): void {
    if (this.#state === "running") this.#state = "paused";
  }

  /** Like a machine that sleeps: a pause that its monotonic clocks, and so its timers, do not count. */
  suspend(): void {
    this.pause();
    if (this.#state === "paused") this.#suspendedAt ??= this.#timeline.now;
  }

  resume(): void {
    if (this.#state !== "paused") return;
    this.#state = "running";
    this.#pastSuspendsMs = this.#stoppedMs;
    this.#suspendedAt = undefined;
    const events = this.#keptBack;
    this.#keptBack = [];
    // A real process can wake in any phase of its event loop, so it cannot count on its timers running first.
    const workFirst = this.random.chance(0.5);
    for (const event of events) if ((event.kind === "work") === workFirst) this.#requeue(event);
    for (const event of events) if ((event.kind === "work") !== workFirst) this.#requeue(event);
  }

  /** Like SIGKILL: none of its callbacks ever runs again. */
  kill(): void {
    if (this.#state === "killed") return;
    this.#state = "killed";
    this.#keptBack = [];
    for (const listener of this.#onKilled) listener();
    this.#onKilled.clear();
  }

  /** Gives the function that removes the listener. */
  onKilled(listener: () => void): () => void {
    this.#onKilled.add(listener);
    return () => this.#onKilled.delete(listener);
  }

  #requeue(event: TimelineEvent): void {
    const laterByMs = event.kind === "work" ? 0 : this.#pastSuspendsMs - event.stoppedMs;
    event.stoppedMs = this.#pastSuspendsMs;
    this.#timeline.requeue(event, laterByMs);
  }
}
