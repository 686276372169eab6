import { setTimeout as delay } from "node:timers/promises";
import { withOptions } from "quern";
import type { Client } from "quern/client";
import { persist } from "../../samples/bank/persist.ts";
import { until } from "../hosts/index.ts";
import { Bookkeeper, Ticks, Till, Wallet, Watcher } from "./market-app.ts";

const STALLS = 6;

/** Each stall pays the next in transactions, sells through an outbox, publishes ticks and watches its till. */
export class MarketLoad {
  readonly stalls = Array.from({ length: STALLS }, (_, at) => ({
    key: `stall-${at}`,
    transfers: 0,
    sales: 0,
    ticks: 0,
    heard: 0,
  }));
  readonly #client: Client;
  readonly #violations: string[] = [];
  readonly #loops: Promise<void>[] = [];
  #isRunning = true;

  constructor(client: Client) {
    this.#client = client;
    const wallet = (at: number) => client.getGrain(Wallet, `stall-${at % STALLS}`);
    for (const [at, stall] of this.stalls.entries()) {
      const till = client.getGrain(Till, stall.key);
      client.createObserver(
        Watcher,
        { hear: () => void stall.heard++ },
        { renew: (self) => till.watch(self), renewMs: 1_000 },
      );
      this.repeat(async () => {
        const change = (side: number, cents: number) => wallet(at + side).change(stall.key, stall.transfers + 1, cents);
        const [paid, received] = await client.transaction(async () => [await change(0, -1), await change(1, 1)]);
        if (paid !== received) this.#violations.push(`Half of a transfer of ${stall.key} was applied.`);
        stall.transfers++;
      });
      this.repeat(async () => {
        const count = await withOptions(till, { idempotencyKey: `sale-${stall.sales + 1}` }).sell();
        if (count !== ++stall.sales)
          this.#violations.push(`Sale ${stall.sales} of ${stall.key} was counted as ${count}.`);
      });
      this.repeat(async () => {
        await client.getStream(Ticks, stall.key).publish(stall.ticks + 1);
        stall.ticks++;
      });
    }
    this.repeat(async () => {
      const total = await client.transaction(async () => {
        let sum = 0;
        for (let at = 0; at < STALLS; at++) sum += await wallet(at).view();
        return sum;
      });
      if (total !== 0) this.#violations.push(`The wallets add up to ${total}.`);
      await delay(500);
    });
  }

  /** Until every kind of work has been acknowledged again for every stall. */
  untilServed(): Promise<void> {
    const counts = () => this.stalls.flatMap(({ transfers, sales, ticks, heard }) => [transfers, sales, ticks, heard]);
    const before = counts();
    return until("all work is served", () => counts().every((count, at) => count > (before[at] as number) + 1));
  }

  async stop(): Promise<void> {
    this.#isRunning = false;
    await Promise.all(this.#loops);
  }

  /** Stops, and compares what was acknowledged with what the grains hold. */
  async audit(): Promise<string[]> {
    await this.stop();
    for (const [at, { key, transfers, sales, ticks }] of this.stalls.entries()) {
      const books = () => persist(() => this.#client.getGrain(Bookkeeper, key).view()) as Promise<Record<string, any>>;
      await until(`the events of ${key} have arrived`, () =>
        books().then((seen) => seen.sales >= sales && seen.last >= ticks),
      );
      const { count, reminded } = await persist<any>(() => this.#client.getGrain(Till, key).view());
      const cents = await persist(() => this.#client.getGrain(Wallet, key).view());
      const found = JSON.stringify({ ...(await books()), count, cents, wasReminded: reminded > 0 });
      const received = this.stalls.at(at - 1)?.transfers ?? 0;
      const wanted = JSON.stringify({
        sales,
        disorder: 0,
        last: ticks,
        gaps: 0,
        count: sales,
        cents: received - transfers,
        wasReminded: true,
      });
      if (found !== wanted) this.#violations.push(`${key} holds ${found}, not ${wanted}.`);
    }
    return this.#violations;
  }

  /** Runs the step again and again, until `stop`. */
  repeat(step: () => Promise<void>): void {
    const loop = async () => {
      while (this.#isRunning) await persist(step).then(() => delay(100));
    };
    this.#loops.push(loop().catch((error) => void this.#violations.push(String(error))));
  }
}
