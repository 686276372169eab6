import type { GrainContext, GrainStream } from "@quern/core";
import { sleep } from "@quern/core/environment";
import type { SimulatedHost } from "../../../cluster/index.ts";
import type { Simulation } from "../../workload.ts";
import type { Chronicle, Sighting, Subscriber } from "./chronicle.ts";
import { Applied, type Follower, Numbers } from "./contracts.ts";

export interface FollowerNeeds {
  readonly simulation: Simulation;
  readonly host: SimulatedHost;
  readonly chronicle: Chronicle;
}

/** Well within the time that an orderly stop waits for a delivery. */
const LONGEST_SLEEP_MS = 3_000;

/** A subscriber, in its style. It tells the chronicle of all that it does. */
export class FollowerGrain implements Follower {
  readonly #needs: FollowerNeeds;
  readonly #self: Subscriber;
  readonly #stream: GrainStream<number>;
  readonly #commit: ((change: (applied: number[]) => void) => Promise<void>) | undefined;

  constructor(context: GrainContext, needs: FollowerNeeds) {
    const { chronicle } = needs;
    this.#needs = needs;
    this.#self = chronicle.subscribers.get(`${context.id.type}/${String(context.key)}`) as Subscriber;
    this.#stream = context.getStream(Numbers, this.#self.stream.key);
    const { commits, takesBatches, deafMs } = this.#self.style;
    const state = commits ? context.state(Applied) : undefined;
    this.#commit = state && ((change) => state.commit(change));
    // The attempts to deliver would keep an activation without a handler from ever being idle.
    if (deafMs[0] <= chronicle.nowMs && chronicle.nowMs < deafMs[1])
      needs.host.environment.clock.setTimer(deafMs[1] - chronicle.nowMs, () => context.deactivateOnIdle());
    else if (takesBatches) context.onStreamBatch(Numbers, (events) => this.#handle(events));
    else context.onStream(Numbers, (event, { token }) => this.#handle([{ event, token }]));
  }

  follow(from: string): Promise<void> {
    const { acts, name } = this.#self;
    return this.#needs.chronicle.record(acts, "subscribe", name, () => this.#stream.subscribe({ from }), from);
  }

  leave(): Promise<void> {
    const { acts, name } = this.#self;
    return this.#needs.chronicle.record(acts, "unsubscribe", name, () => this.#stream.unsubscribe());
  }

  work(forMs: number): Promise<void> {
    return sleep(this.#needs.host.environment.clock, forMs);
  }

  async #handle(events: readonly { readonly event: number; readonly token: string }[]): Promise<void> {
    const { chronicle, simulation, host } = this.#needs;
    const first = events[0]?.event as number;
    const sightings = events.map(({ event, token }) => chronicle.noteSighting(this.#self, event, token, first));
    const trace = (what: string): void =>
      simulation.trace(`${this.#self.name} on ${host.name} ${what} [${sightings.map(({ id }) => id).join()}]`);
    trace("gets");
    try {
      await this.#work(sightings);
      for (const sighting of sightings) sighting.outcome = "returned";
    } catch (error) {
      for (const sighting of sightings) sighting.outcome = "threw";
      trace(`throws ${String(error)} on`);
      throw error;
    }
  }

  async #work(sightings: readonly Sighting[]): Promise<void> {
    const { chronicle, simulation, host } = this.#needs;
    const { random, isBusy } = simulation;
    const { style, chokesOn } = this.#self;
    const ids = sightings.map(({ id }) => id);
    const noteDone = (): void => sightings.forEach((sighting) => (sighting.doneAt = chronicle.tick()));
    if (isBusy && random.chance(style.sleeping))
      await sleep(host.environment.clock, random.magnitude(10, LONGEST_SLEEP_MS));
    if (this.#self.isLeaving && simulation.isBusy) {
      this.#self.isLeaving = false;
      await this.leave().catch(() => {});
    }
    for (const id of ids) if (!chokesOn.has(id)) chokesOn.set(id, isBusy && random.chance(style.choking));
    if (ids.some((id) => chokesOn.get(id))) throw new Error("Not this one.");
    if (isBusy && random.chance(style.throwing / 2)) throw new Error("Not now.");
    await this.#commit?.((applied) => (noteDone(), void applied.push(...ids)));
    if (isBusy && random.chance(style.throwing / 2)) throw new Error("Not quite.");
    if (this.#commit === undefined) noteDone();
  }
}
