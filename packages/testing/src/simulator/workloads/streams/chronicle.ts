import type { CallRecord } from "../../../checkers/index.ts";
import type { Simulation } from "../../workload.ts";
import type { Style } from "./habits.ts";

export interface Event {
  readonly id: number;
  readonly key: string;
  /** "direct", "source" or the key of an outbox's grain. */
  readonly origin: string;
  /** A source's event has none. */
  call: CallRecord | undefined;
  acknowledgedAt: number;
  /** An outbox or a source may store it more than once. */
  readonly copies: Copy[];
}

/** An event as the log's store has taken it. */
export interface Copy {
  readonly event: Event;
  readonly token: string;
  readonly at: number;
  readonly atMs: number;
}

/** Something that was asked of a stream. One that failed may take effect until the faults are over. */
export interface Act {
  readonly is: "subscribe" | "unsubscribe" | "delete" | "pull";
  readonly from: string;
  readonly beganAt: number;
  readonly beganAtMs: number;
  endedAt: number;
  endedAtMs: number;
  isOk: boolean;
}

/** One run of a handler, for one event. */
export interface Sighting {
  readonly id: number;
  readonly token: string;
  readonly at: number;
  readonly wasHarmed: boolean;
  readonly mayBeReplay: boolean;
  /** When its commit's function ran, or else when the handler returned. */
  doneAt: number;
  outcome: "unknown" | "returned" | "threw";
}

export interface Subscriber {
  /** "Type/key" of its grain. */
  readonly name: string;
  readonly grainKey: string;
  readonly isImplicit: boolean;
  readonly stream: StreamStory;
  readonly style: Style;
  readonly acts: Act[];
  readonly sightings: Sighting[];
  /** By event: whether the handler throws on it. */
  readonly chokesOn: Map<number, boolean>;
  /** The events whose dead letters were listed, and those that the operator has tried to replay and to discard. */
  readonly letters: Record<"listed" | "replayed" | "discarded", Set<number>>;
  /** Its next handler unsubscribes. */
  isLeaving: boolean;
}

export interface Pull {
  readonly act: Act;
  readonly items: { readonly event: number; readonly token: string }[];
}

export interface StreamStory {
  readonly key: string;
  readonly copies: Copy[];
  readonly deletions: Act[];
  readonly pulls: Pull[];
}

/** All that publishers, subscribers and the log's store have seen, in one order. */
export class Chronicle {
  readonly events: Event[] = [];
  readonly streams: Map<string, StreamStory>;
  readonly subscribers: Map<string, Subscriber> = new Map();
  readonly #simulation: Simulation;
  readonly #acts: Act[] = [];
  #position = 0;

  constructor(simulation: Simulation, keys: readonly string[]) {
    this.#simulation = simulation;
    this.streams = new Map(keys.map((key) => [key, { key, copies: [], deletions: [], pulls: [] }]));
  }

  get nowMs(): number {
    return this.#simulation.cluster.world.now;
  }

  tick(): number {
    return ++this.#position;
  }

  addEvent(key: string, origin: string): Event {
    const event = { id: this.events.length, key, origin, call: undefined, acknowledgedAt: Infinity, copies: [] };
    this.events.push(event);
    return event;
  }

  addSubscriber(grainKey: string, isImplicit: boolean, key: string, style: Style): Subscriber {
    const subscriber: Subscriber = {
      name: `${isImplicit ? "Implicit" : "Explicit"}/${grainKey}`,
      grainKey,
      isImplicit,
      stream: this.streams.get(key) as StreamStory,
      style,
      acts: [],
      sightings: [],
      chokesOn: new Map(),
      letters: { listed: new Set(), replayed: new Set(), discarded: new Set() },
      isLeaving: false,
    };
    this.subscribers.set(subscriber.name, subscriber);
    this.#simulation.trace(`${subscriber.name} is for ${key}: ${JSON.stringify(style)}`);
    return subscriber;
  }

  noteStored(id: number, token: string): void {
    const event = this.events[id] as Event;
    const copy = { event, token, at: this.tick(), atMs: this.nowMs };
    event.copies.push(copy);
    this.streams.get(event.key)?.copies.push(copy);
    this.#simulation.trace(`Event ${id} (${event.origin}) of ${event.key} is stored at ${token}`);
  }

  /** A batch that has committed becomes one dead letter, which is listed by its first event. */
  noteSighting(subscriber: Subscriber, id: number, token: string, firstOfBatch: number): Sighting {
    const wasHarmed = this.#simulation.firstFailureAt !== Infinity;
    const mayBeReplay = subscriber.letters.replayed.has(firstOfBatch);
    const sighting: Sighting = {
      id,
      token,
      at: this.tick(),
      wasHarmed,
      mayBeReplay,
      doneAt: Infinity,
      outcome: "unknown",
    };
    subscriber.sightings.push(sighting);
    return sighting;
  }

  begin(is: Act["is"], from: string): Act {
    const times = { beganAt: this.tick(), beganAtMs: this.nowMs, endedAt: Infinity, endedAtMs: Infinity };
    const act = { is, from, ...times, isOk: false };
    this.#acts.push(act);
    return act;
  }

  end(act: Act, isOk: boolean): void {
    Object.assign(act, { endedAt: this.tick(), endedAtMs: this.nowMs, isOk });
  }

  /** Does it, and adds it to `acts`. */
  async record(acts: Act[], is: Act["is"], about: string, work: () => Promise<unknown>, from = ""): Promise<void> {
    const act = this.begin(is, from);
    const trace = (what: string): void => this.#simulation.trace(`${about}: ${is} ${from} ${what}`);
    acts.push(act);
    trace("begins");
    await work().catch((error: unknown) => {
      trace(`fails: ${String(error)}`);
      throw error;
    });
    this.end(act, true);
    trace("is done");
  }

  /** What has failed can no longer take effect. */
  closeDoubts(): void {
    for (const act of this.#acts) if (act.endedAt === Infinity && act.is !== "pull") this.end(act, false);
  }
}
