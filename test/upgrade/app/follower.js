import { setTimeout as delay } from "node:timers/promises";
import { defineState, Grain } from "quern";
import { Bulletins } from "./contracts.js";

const Followed = defineState("followed", () => ({ manner: "prompt", applied: [] }));
const slowMs = 2_000;
const refused = [1, 2, 3];

export class FollowerGrain extends Grain {
  #state = this.context.state(Followed);

  constructor(context) {
    super(context);
    context.onStream(Bulletins, async (number) => {
      const { manner } = this.#state.value;
      if (manner === "picky" && refused.includes(number)) throw new Error(`Not ${number}.`);
      if (manner === "slow") await delay(slowMs);
      await this.#state.commit(({ applied }) => void applied.push(number));
    });
  }

  async follow(key, manner, from) {
    await this.#state.commit((state) => void (state.manner = manner));
    await this.context.getStream(Bulletins, key).subscribe({ from });
  }

  mend() {
    return this.#state.commit((state) => void (state.manner = "prompt"));
  }

  applied() {
    return this.#state.value.applied;
  }
}
