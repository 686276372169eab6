import { type GrainContext, withOptions } from "@quern/core";
import { RunningSilo } from "@quern/silo/host/builder";
import type { Silo } from "@quern/silo";
import type { Caller, Simulation, Workload, WorkloadRun } from "../workload.ts";
import { Account, Bank, Books, OPENING_CENTS, Teller } from "./transfers/bank.ts";
import { Ledger, MAX_ATTEMPTS } from "./transfers/ledger.ts";
import { drawPlan, drawTransfer, KEYS, TELLERS } from "./transfers/plans.ts";
import { PROBES } from "./transfers/probes.ts";

const ignore = (): void => {};

/** The accounts whose stored records hold a prepared transaction. */
async function preparedKeys({ cluster }: Simulation): Promise<string[]> {
  const silo = cluster.silos.find((entry) => entry.silo !== undefined)?.silo as Silo;
  const storage = RunningSilo.featuresOf(silo).runtime.storageFor("Account");
  const records = await Promise.all(KEYS.map((key) => storage.read(storage.address("Account", key, Books.name))));
  return KEYS.filter((key, at) => {
    const data = records[at]?.data;
    return data !== undefined && "prepared" in Object(storage.records.decode(data, Books, () => key).runtime);
  });
}

function start(simulation: Simulation): WorkloadRun {
  const { random } = simulation;
  const ledger = new Ledger(simulation);
  const activations = new Map<string, number>();
  const warmsUp = random.chance(0.6);
  /** The activation from which the account "a" cannot activate, until it is mended at the end. */
  let brokenFrom = random.chance(0.4) ? random.integer(2, 4) : Number.POSITIVE_INFINITY;
  let probes = 0;
  const bank = new Bank(ledger, (context: GrainContext) => {
    const key = String(context.key);
    const count = (activations.get(key) ?? 0) + 1;
    activations.set(key, count);
    if (key === "a" && count >= brokenFrom) throw new Error("This account cannot activate.");
    if (key === "b" && simulation.isBusy && random.chance(0.2)) throw new Error("This account is not ready.");
    return warmsUp && (key === "b" || key === "c") && context.getGrain(Account, "d").book();
  });

  async function probe(caller: Caller): Promise<void> {
    const { rule, run } = random.pick(PROBES);
    const key = `probe${++probes}`;
    const fault = await run(caller, key).catch(ignore);
    if (typeof fault === "string" && ledger.isUnharmed && activations.get(key) === 1) ledger.violate(rule, fault);
  }

  function transact(caller: Caller): Promise<unknown> {
    const { name, grains } = caller;
    const teller = grains.getGrain(Teller, random.pick(TELLERS));
    const steps = drawPlan(random);
    const onError = random.pick(["pass", "swallow", "replace"] as const);
    return random.pick<() => Promise<unknown>>([
      () => bank.transact(caller, steps),
      () => bank.transact(caller, steps),
      () =>
        ledger.transact(name, true, (begin) =>
          grains.transaction(() => teller.perform(begin().id, steps, onError), { maxAttempts: MAX_ATTEMPTS }),
        ),
      () => ledger.transact(name, false, (begin) => teller.perform(begin().id, steps, onError)),
      () => teller.performApart(drawTransfer(random)).catch(ignore),
    ])();
  }

  return {
    configureSilo: (builder, host) => bank.configure(builder, host),
    async act(caller) {
      if (random.chance(0.1)) await caller.grains.getGrain(Account, random.pick(KEYS)).leave().catch(ignore);
      else await (random.chance(0.04) ? probe(caller) : transact(caller));
    },
    async finish(caller) {
      const { grains } = caller;
      const accounts = KEYS.map((key) => grains.getGrain(Account, key));
      await caller.sleep(12_000);
      // A state that nobody uses is resolved when its grain is next called, even if that call fails.
      await Promise.allSettled(accounts.map((account) => account.book()));
      await caller.sleep(12_000);
      const prepared = await preparedKeys(simulation);
      if (prepared.length > 0) return ledger.violate("nothing stays prepared", prepared.join());
      brokenFrom = Number.POSITIVE_INFINITY;
      const books = await grains.transaction(() => Promise.all(accounts.map((account) => account.book())));
      if (books.reduce((sum, { cents }) => sum + cents, 0) !== OPENING_CENTS * KEYS.length)
        ledger.violate("transfers conserve money", JSON.stringify(books.map(({ cents }) => cents)));
      ledger.check(new Map(books.map(({ entries }, at) => [KEYS[at] as string, entries])));
      // A lock that had outlived its transaction would hold this up.
      const touchAll = (): Promise<unknown> =>
        Promise.all(accounts.map((account) => withOptions(account, { timeoutMs: 2_000 }).add(0, 0)));
      await grains.transaction(touchAll, { maxAttempts: 1 });
    },
    check: () => ledger.violations,
  };
}

/**
 * Transfers and audits as transactions: slow, nested and throwing ones, over accounts whose `onActivate` calls others or
 * fails. What they saw, also on the way to an error, fits one serial order, and each transfer is whole or absent.
 */
export const transfers: Workload = { name: "transfers", testSeeds: 25, start };
