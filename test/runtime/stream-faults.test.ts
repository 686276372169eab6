import { defineState, defineStream } from "quern";
import { describe, expect, it } from "vitest";
import { cluster, grain, hosting } from "./rig.ts";

const Numbers = defineStream<number>("numbers");
const Applied = defineState("applied", (): number[] => []);

describe("a batch that has committed and then thrown", () => {
  it.each(["in its subscription", "after subscribing again"])("is not applied again by a replay %s", async (when) => {
    let throwsLeft = 0;
    const Taker = grain("Taker", { follow: {}, leave: {}, applied: {} }, ({ context }) => {
      const applied = context.state(Applied);
      const stream = context.getStream(Numbers, "s");
      context.onStreamBatch(Numbers, async (events) => {
        await applied.commit((all) => void all.push(...events.map(({ event }) => event)));
        if (throwsLeft-- > 0) throw new Error("Not quite.");
      });
      return {
        follow: async () => void (await stream.subscribe()),
        leave: () => stream.unsubscribe(),
        applied: async () => applied.value,
      };
    });
    const test = await cluster({ siloOptions: { streams: { maxAttempts: 1 } }, configure: hosting(Taker) });
    const [stream, taker] = [test.client.getStream(Numbers, "s"), test.client.getGrain(Taker.contract, "t")];
    const publish = async (events: number[], throws: number) => {
      throwsLeft = throws;
      await stream.publishBatch(events);
      await test.advanceTime(5_000);
    };
    await taker.follow();
    await publish([1], 1);
    await publish([2, 3, 4], 2);
    if (when === "after subscribing again") await taker.leave().then(() => taker.follow());
    await publish([5, 6, 7], 2);
    await publish([8], 0);
    const letters = await stream.deadLetters();
    expect(letters.map(({ event }) => event)).toEqual([1, 2, 5]);
    for (const letter of letters) await letter.replay();
    expect(await taker.applied()).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
  });
});
