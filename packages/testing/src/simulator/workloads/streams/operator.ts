import type { DeadLetterInfo } from "@quern/client";
import type { GrainId } from "@quern/core";
import type { Caller, Simulation } from "../../workload.ts";
import type { Chronicle, Subscriber } from "./chronicle.ts";
import { Numbers } from "./contracts.ts";

export interface Letter {
  readonly subscriber: Subscriber;
  readonly id: number;
  readonly handle: Pick<DeadLetterInfo, "replay" | "discard">;
}

/** Lists, replays and discards dead letters, and notes which. */
export class Operator {
  readonly #simulation: Simulation;
  readonly #chronicle: Chronicle;

  constructor(simulation: Simulation, chronicle: Chronicle) {
    this.#simulation = simulation;
    this.#chronicle = chronicle;
  }

  async listAll({ grains }: Caller): Promise<Letter[]> {
    const limit = this.#simulation.random.pick([20, 1_000]);
    const all: DeadLetterInfo[] = [];
    for (;;) {
      const page = await grains.management.deadLetters({ kind: "stream", limit, after: all.at(-1)?.cursor });
      all.push(...page);
      if (page.length < limit) return all.map((letter) => this.#note(letter.to, letter.args?.[0] as number, letter));
    }
  }

  async listOf({ grains }: Caller, key: string): Promise<Letter[]> {
    const letters = await grains.getStream(Numbers, key).deadLetters();
    return letters.map((letter) => this.#note(letter.grainId, letter.event, letter));
  }

  /** With `isMended`, its handler chokes on it no more. */
  async settle({ subscriber, id, handle }: Letter, isMended: boolean): Promise<void> {
    const action = this.#simulation.random.pick(["discard", "replay", "replay", "replay twice"] as const);
    this.#simulation.trace(`The operator's choice for the letter of ${subscriber.name} [${id}]: ${action}`);
    if (isMended) subscriber.chokesOn.set(id, false);
    subscriber.letters[action === "discard" ? "discarded" : "replayed"].add(id);
    if (action === "replay twice") await Promise.all([handle.replay(), handle.replay()]);
    else await handle[action]();
  }

  #note({ type, key }: GrainId, id: number, handle: Letter["handle"]): Letter {
    const subscriber = this.#chronicle.subscribers.get(`${type}/${key as string}`) as Subscriber;
    subscriber.letters.listed.add(id);
    return { subscriber, id, handle };
  }
}
