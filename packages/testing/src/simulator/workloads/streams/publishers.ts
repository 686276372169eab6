import type { SiloBuilder } from "@quern/silo";
import type { Caller, Simulation } from "../../workload.ts";
import { Brokers } from "../sources/brokers.ts";
import type { Chronicle, Event } from "./chronicle.ts";
import { Numbers, Publisher, Sent } from "./contracts.ts";
import type { Habits } from "./habits.ts";

/** The crowd's stream takes no more events than make this many deliveries. */
const CROWD_DELIVERIES = 1_200;
const FEWEST_CROWD_EVENTS = 6;

/** Publishes directly, through outboxes, and through a source. */
export class Publishers {
  readonly #simulation: Simulation;
  readonly #habits: Habits;
  readonly #chronicle: Chronicle;
  readonly #brokers: Brokers;
  #crowdEvents = 0;

  constructor(simulation: Simulation, habits: Habits, chronicle: Chronicle) {
    this.#simulation = simulation;
    this.#habits = habits;
    this.#chronicle = chronicle;
    this.#brokers = new Brokers(
      simulation.random,
      () => simulation.isBusy,
      () => chronicle.nowMs,
    );
  }

  configureSilo(builder: SiloBuilder): void {
    const keyOf = (id: number): string => (this.#chronicle.events[id] as Event).key;
    builder.addGrainFactory(Publisher, (context) => {
      const sent = context.state(Sent);
      return {
        publish: (ids) =>
          sent.commit((value, outbox) => {
            value.count += ids.length;
            for (const id of ids) outbox.publish(Numbers, keyOf(id), id);
          }),
      };
    });
    if (!this.#habits.hasSource) return;
    builder.addSource("log", this.#brokers.logSource(), {
      decode({ data }, output) {
        const id = Number(Buffer.from(data).toString());
        output.publish(Numbers, keyOf(id), id);
      },
    });
  }

  async publishSome(caller: Caller, key: string): Promise<void> {
    const { random } = this.#simulation;
    const { outboxes, hasSource, crowd, keys } = this.#habits;
    const count = random.integer(1, 3);
    if (key === keys[0] && crowd > 0) {
      // Spread over the time of the faults.
      const share = Math.min(1, this.#chronicle.nowMs / 14_000);
      if (this.#crowdEvents >= share * Math.max(FEWEST_CROWD_EVENTS, CROWD_DELIVERIES / crowd)) return;
      this.#crowdEvents += count;
    }
    if (hasSource && random.chance(0.3)) for (let index = 0; index < count; index++) this.#produce(key);
    else if (outboxes > 0 && random.chance(0.5)) {
      const sender = `p${random.integer(1, outboxes)}`;
      await this.#send(caller, key, sender, count, (ids) => caller.grains.getGrain(Publisher, sender).publish(ids));
    } else if (random.chance(0.5)) await this.publish(caller, key, count);
    else await Promise.all(Array.from({ length: count }, () => this.publish(caller, key)));
  }

  /** Directly, and gives the last event. */
  publish(caller: Caller, key: string, count: number = 1): Promise<Event> {
    return this.#send(caller, key, "direct", count, (ids) => caller.grains.getStream(Numbers, key).publishBatch(ids));
  }

  #produce(key: string): void {
    const event = this.#chronicle.addEvent(key, "source");
    event.acknowledgedAt = this.#chronicle.tick();
    this.#brokers.partitions.get("p0")?.push(Buffer.from(String(event.id)));
  }

  async #send(
    { name }: Caller,
    key: string,
    origin: string,
    length: number,
    send: (ids: number[]) => Promise<void>,
  ): Promise<Event> {
    const events = Array.from({ length }, () => this.#chronicle.addEvent(key, origin));
    const { record, ended } = this.#simulation.history.call(name, key, () => send(events.map(({ id }) => id)));
    for (const event of events) event.call = record;
    await ended;
    if (record.outcome === "ok") for (const event of events) event.acknowledgedAt = this.#chronicle.tick();
    return events.at(-1) as Event;
  }
}
