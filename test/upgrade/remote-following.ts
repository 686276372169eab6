import { expect } from "vitest";
import { until } from "../hosts/until.ts";
import type { AppProcess } from "./app-process.ts";

/** More than a slow follower gets through in an upgrade. */
const BACKLOG = 150;
const SAVED = 9;
const REFUSED = [1, 2, 3];

const range = (from: number, to: number) => Array.from({ length: to - from }, (_, at) => from + at);

function expectOfEachStream(all: readonly unknown[], expected: unknown): void {
  expect(all.length).toBeGreaterThan(0);
  for (const each of all) expect(each).toEqual(expected);
}

/** The test's handle on the streams in a client's process, `app/following.js`. */
export class RemoteFollowing {
  readonly #client: AppProcess;

  constructor(client: AppProcess) {
    this.#client = client;
  }

  /** Leaves subscriptions, a backlog, saved tokens and dead letters, and goes on publishing. */
  async begin(): Promise<void> {
    await this.#run("subscribe");
    await this.#run("publish", BACKLOG);
    await this.#run("saveTokens", SAVED);
    await this.#untilApplied("picky", BACKLOG - REFUSED.length);
    await this.expectLetters(REFUSED);
    await this.#run("mend", "picky");
    await this.#run("startPublishing");
  }

  /** Waits until an event that is published from now on has reached a grain on every stream. */
  async untilFlowing(): Promise<void> {
    await this.#untilApplied("prompt", (await this.#run<number>("published")) + 1);
  }

  /** By the id that it had at the last `expectLetters`. */
  async replay(number: number): Promise<void> {
    await this.#run("replay", number);
  }

  async expectLetters(numbers: readonly number[]): Promise<void> {
    const letters = numbers.map((event) => ({ event, error: `Not ${event}.` }));
    expectOfEachStream(await this.#run("listLetters"), letters);
  }

  /** Call it when every dead letter has been replayed. */
  async expectEachEventOnce(): Promise<void> {
    await this.#run("stopPublishing");
    const count = await this.#run<number>("published");
    expectOfEachStream(await this.#run("subscribers"), ["picky", "prompt", "slow"]);
    for (const applied of await this.#run<number[][]>("applied", "slow")) expect(applied.length).toBeLessThan(count);
    await this.#run("mend", "slow");
    await this.#run("subscribeAfterTokens", "late");

    expectOfEachStream(await this.#untilApplied("prompt", count), range(0, count));
    expectOfEachStream(await this.#untilApplied("slow", count), range(0, count));
    expectOfEachStream(await this.#untilApplied("late", count - SAVED - 1), range(SAVED + 1, count));
    const picky = await this.#untilApplied("picky", count);
    for (const applied of picky) expect(applied.toSorted((a, b) => a - b)).toEqual(range(0, count));
    expectOfEachStream(await this.#run("readAfterTokens"), range(SAVED + 1, count));
    expectOfEachStream(await this.#untilEachHas(count, "heard"), range(0, count));
  }

  #untilApplied(manner: string, count: number): Promise<number[][]> {
    return this.#untilEachHas(count, "applied", manner);
  }

  async #untilEachHas(count: number, ...command: [string, ...unknown[]]): Promise<number[][]> {
    let lists: number[][] = [];
    const isThere = async () => {
      expect(await this.#client.run("followingFailures")).toEqual([]);
      lists = await this.#run<number[][]>(...command);
      return lists.every(({ length }) => length >= count);
    };
    await until(`"${command.join(" ")}" gives ${count} events of each stream`, isThere, 200);
    return lists;
  }

  #run<Result = unknown[]>(method: string, ...args: unknown[]): Promise<Result> {
    return this.#client.run<Result>("following", method, ...args);
  }
}
