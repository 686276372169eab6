import { RunningSilo } from "@quern/silo/host/builder";
import { defineState, type GrainContext } from "quern";
import type { TestClusterOptions } from "quern/testing";
import { cluster, grain, hosting } from "./rig.ts";

export const Balance = defineState("balance", () => ({ cents: 100 }));
export const ONCE = { maxAttempts: 1 };

type Job = (context: GrainContext) => unknown;

/** Accounts, and clerks who run any function of the test's under each mode. */
export async function openBank(from: string, { configure, ...options }: Partial<TestClusterOptions> = {}) {
  const jobs: Job[] = [];
  const onActivate: Record<string, Job> = {};
  const methods = { add: { transaction: "createOrJoin" }, cents: { transaction: "createOrJoin", readOnly: true } };
  const Account = grain("Account", methods, ({ context }) => {
    const balance = context.transactionalState(Balance);
    return {
      onActivate: () => onActivate[String(context.key)]?.(context),
      add: (cents: number) =>
        balance.update((value) => {
          if ((value.cents += cents) < 0) throw new RangeError("Overdrawn.");
        }),
      cents: () => balance.read(({ cents }) => cents),
    };
  });
  const modes = { join: { transaction: "join" }, create: { transaction: "create" }, plain: {} };
  const Clerk = grain("Clerk", modes, ({ context }) => {
    const run = async (job: number) => jobs[job]!(context);
    return { join: run, create: run, plain: run };
  });
  const test = await cluster({
    silos: 3,
    configure: (builder, host) => (hosting(Account, Clerk)(builder, host), configure?.(builder, host)),
    ...options,
  });
  const source = from === "silo" ? test.silos[0]! : test.client;
  const account = (key: string, grains: any = source) => grains.getGrain(Account.contract, key);
  const { environment } = RunningSilo.featuresOf(test.silos[0]!).runtime;
  return {
    test,
    source,
    account,
    onActivate,
    wait: (ms: number) => new Promise<void>((resolve) => environment.clock.setTimer(ms, resolve)),
    clerk: (mode: string, job: Job, grains: any = source, key = "clerk"): Promise<any> =>
      grains.getGrain(Clerk.contract, key)[mode](jobs.push(job) - 1),
    balances: (...keys: string[]) => source.transaction(() => Promise.all(keys.map((key) => account(key).cents()))),
    isPrepared: async (key: string) => {
      const storage = RunningSilo.featuresOf(test.silos[0]!).runtime.storageFor("Account");
      const stored = await test.until(storage.read(storage.address("Account", key, "balance")));
      return "prepared" in Object(storage.records.decode(stored!.data!, Balance, () => key).runtime);
    },
  };
}
