import type { Caller } from "../../workload.ts";
import { Account } from "./bank.ts";

// Each uses an account that nobody else does, so it is known what must happen. It gives what went wrong, if anything.

export interface Probe {
  readonly rule: string;
  readonly run: (caller: Caller, key: string) => Promise<string | undefined>;
}

const ONCE = { maxAttempts: 1 };

export const PROBES: readonly Probe[] = [
  {
    rule: "a slow holder keeps its lock",
    async run(caller, key) {
      const { grains } = caller;
      const account = grains.getGrain(Account, key);
      await account.book();
      const older = grains.transaction(() => caller.sleep(150).then(() => account.add(0, 0)), ONCE).catch(() => {});
      await caller.sleep(5);
      const slow = grains.transaction(() => account.add(0, 0).then(() => caller.sleep(600)), ONCE);
      const [ending] = await Promise.allSettled([slow, older]);
      return ending.status === "rejected" && /lost a lock/.test(String(ending.reason))
        ? String(ending.reason)
        : undefined;
    },
  },
  {
    rule: "an inner transaction is refused its outer one's lock",
    async run({ grains }, key) {
      const add = (): Promise<unknown> => grains.getGrain(Account, key).add(0, 0);
      let hasCommitted = false;
      const inner = (): Promise<unknown> => grains.transaction(add, ONCE).then(() => (hasCommitted = true));
      await grains.transaction(() => add().then(inner), ONCE).catch(() => {});
      return hasCommitted ? "It took the lock." : undefined;
    },
  },
];
