import { defineState, type PersistentState, withOptions } from "quern";
import { describe, expect, it } from "vitest";
import { cluster, failure, grain, hosting } from "./rig.ts";

const Account = defineState("account", () => ({ isOpen: false, cents: 0 }));
type AccountState = PersistentState<{ isOpen: boolean; cents: number }>;

async function credit(state: AccountState, between: () => unknown = () => {}) {
  if (!state.value.isOpen) await state.commit((account) => void (account.isOpen = true));
  await between();
  return state.commit((account) => ++account.cents);
}

describe("a handler that chooses its commits by the value", () => {
  it("takes the same branches in two runs that began together", async () => {
    let runs = 0;
    const Bank = grain(
      "Bank",
      { credit: {} },
      ({ context, wait }) => {
        const state = context.state(Account);
        return { credit: () => wait(100 + 10 * runs++).then(() => credit(state, () => wait(100))) };
      },
      { reentrant: true },
    );
    const test = await cluster({ configure: hosting(Bank) });
    const keyed = withOptions(test.client.getGrain(Bank.contract, "a"), { idempotencyKey: "once" });
    expect(await test.until(Promise.all([keyed.credit(), keyed.credit()]))).toEqual([1, 1]);
    expect(runs).toBe(2);
  });

  it.each([0, 20])("takes the same branches in a state that it opens itself, after %i other keys", async (others) => {
    let runs = 0;
    const Bank = grain("Bank", { credit: {} }, ({ context }) => ({
      async credit() {
        const state = context.state(Account);
        await state.read();
        return credit(state, () => runs++ === 0 && Promise.reject(new Error("Not now.")));
      },
    }));
    const test = await cluster({ configure: hosting(Bank) });
    const bank = test.client.getGrain(Bank.contract, "a");
    const keyed = (key: string) => withOptions(bank, { idempotencyKey: key }).credit();
    expect((await failure(keyed("first"))).message).toBe("Not now.");
    for (let at = 0; at < others; at++) await keyed(`other ${at}`);
    await test.deactivate(bank);
    expect([await keyed("first"), await keyed("first")]).toEqual([others + 1, others + 1]);
  });
});
