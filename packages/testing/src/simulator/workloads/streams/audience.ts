import type { GrainSubscription } from "@quern/core";
import type { Caller, Simulation } from "../../workload.ts";
import type { Chronicle, Subscriber } from "./chronicle.ts";
import { Explicit, Numbers } from "./contracts.ts";
import { drawStyle, type Habits } from "./habits.ts";

const CROWD_WAVES = 4;
const LONGEST_WORK_MS = 3_000;

/** The subscribers, and how they come and go. */
export class Audience {
  readonly regulars: readonly Subscriber[];
  readonly #simulation: Simulation;
  readonly #habits: Habits;
  readonly #chronicle: Chronicle;
  readonly #crowd: readonly Subscriber[];
  /** Those that have not yet been asked to subscribe. */
  readonly #newcomers: Subscriber[];

  constructor(simulation: Simulation, habits: Habits, chronicle: Chronicle) {
    const { random } = simulation;
    const { keys } = habits;
    const add = (grainKey: string, isImplicit: boolean, key: string): Subscriber =>
      chronicle.addSubscriber(grainKey, isImplicit, key, drawStyle(random, habits));
    this.#simulation = simulation;
    this.#habits = habits;
    this.#chronicle = chronicle;
    if (habits.hasImplicit) for (const key of keys) add(key, true, key);
    this.regulars = Array.from({ length: habits.regulars }, (_, index) => add(`r${index}`, false, random.pick(keys)));
    this.#crowd = Array.from({ length: habits.crowd }, (_, index) => add(`c${index}`, false, keys[0] as string));
    this.#newcomers = [...this.regulars, ...this.#crowd];
  }

  get hasNewcomers(): boolean {
    return this.#newcomers.length > 0;
  }

  async admitWave(caller: Caller): Promise<void> {
    const wave = this.#newcomers.splice(0, Math.ceil((this.regulars.length + this.#crowd.length) / CROWD_WAVES));
    await Promise.allSettled(wave.map((subscriber) => this.follow(caller, subscriber)));
  }

  /** One subscriber subscribes, unsubscribes, or does the one and then the other. */
  async change(caller: Caller): Promise<void> {
    const { random } = this.#simulation;
    const subscriber = random.pick(this.#crowd.length > 0 && random.chance(0.4) ? this.#crowd : this.regulars);
    const way = random.pick(["stay", "stay", "handler", "turn", "outside"] as const);
    if (way === "handler") return void (subscriber.isLeaving = true);
    const grain = caller.grains.getGrain(Explicit, subscriber.grainKey);
    if (random.chance(0.3)) {
      const forMs = random.magnitude(50, LONGEST_WORK_MS);
      grain.work(forMs).catch(() => {});
      await caller.sleep(random.between(0, forMs));
    }
    if (way === "turn") await grain.leave();
    if (way === "outside") {
      const all = await caller.grains.getStream(Numbers, subscriber.stream.key).subscriptions();
      const own = all.find(({ grainId }) => grainId.key === subscriber.grainKey);
      if (own !== undefined) await this.#end(subscriber, own);
    }
    if (way === "stay" || random.chance(0.5)) await this.follow(caller, subscriber);
  }

  follow({ grains }: Caller, { grainKey, stream }: Subscriber): Promise<void> {
    const { random } = this.#simulation;
    const known = stream.copies.filter(({ event }) => event.origin === "direct" && event.acknowledgedAt < Infinity);
    const starts = ["now", "start", known.length > 0 ? random.pick(known).token : "start"];
    return grains.getGrain(Explicit, grainKey).follow(this.#habits.isQueue ? "now" : random.pick(starts));
  }

  #end({ acts, name }: Subscriber, subscription: GrainSubscription): Promise<void> {
    return this.#chronicle.record(acts, "unsubscribe", `${name} from outside`, () => subscription.unsubscribe());
  }
}
