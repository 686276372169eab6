import { defineState, Grain, grainInterface, type OutboxLetter } from "quern";
import { memory } from "quern/providers/memory";
import { siloBuilder } from "quern/silo";
import { expect, it } from "vitest";
import { until } from "../hosts/until.ts";

const Heard = defineState("heard", (): unknown[] => []);
const Wall = grainInterface<{ take(note: string): Promise<void> }>("Wall", { methods: { take: {} } });

class SenderGrain extends Grain {
  readonly state = this.context.state(Heard);

  send(): Promise<void> {
    return this.state.commit((_, outbox) => void outbox.send(Wall, "wall").take("hello"));
  }

  async heard(): Promise<unknown[]> {
    return this.state.value;
  }
}

class HookedGrain extends SenderGrain {
  onDeadLetter({ args }: OutboxLetter): Promise<void> {
    return this.state.commit((heard) => void heard.push(...args));
  }
}
const Hooked = grainInterface<Pick<HookedGrain, "send" | "heard">>("Hooked", { methods: { send: {}, heard: {} } });

class ListedGrain extends SenderGrain {
  onDeadLetter(id: number): Promise<void> {
    return this.state.commit((heard) => void heard.push(id));
  }
}
const Listed = grainInterface<Pick<ListedGrain, "send" | "heard" | "onDeadLetter">>("Listed", {
  methods: { send: {}, heard: {}, onDeadLetter: {} },
});

it("calls onDeadLetter as a hook, unless the contract has a method of that name", async () => {
  const warnings: string[] = [];
  const ignore = () => {};
  const logger = {
    ...{ trace: ignore, debug: ignore, info: ignore, error: ignore, child: () => logger },
    warn: (_: object, message: string) => void warnings.push(message),
  };
  await using silo = await siloBuilder({ outbox: { retryForMs: 0 } })
    .useLogger(logger)
    .use(memory())
    .addGrainFactory(Wall, () => ({ take: () => Promise.reject(new Error("No.")) }))
    .addGrain(Hooked, HookedGrain)
    .addGrain(Listed, ListedGrain)
    .start();
  const [hooked, listed] = [silo.getGrain(Hooked, "a"), silo.getGrain(Listed, "a")];
  await Promise.all([hooked.send(), listed.send(), listed.onDeadLetter(7)]);

  await until("the hook has run", async () => (await hooked.heard()).length > 0);
  await until("the method has been passed over", () => warnings.some((text) => text.includes("is in the contract")));
  expect([await hooked.heard(), await listed.heard()]).toEqual([["hello"], [7]]);
  expect(await silo.management.deadLetters()).toHaveLength(2);
});
