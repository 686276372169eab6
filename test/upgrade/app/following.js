import { setTimeout as delay } from "node:timers/promises";
import { Bulletins, Follower } from "./contracts.js";

/** Enough that every silo serves some of their logs. */
const keys = Array.from({ length: 12 }, (_, at) => `topic-${at}`);
const manners = ["prompt", "slow", "picky"];
const pauseMs = 250;
const mostRounds = 2_000;

/** Streams with explicit subscribers. Each stream gets the numbers from 0, in order. */
export class Following {
  failures = [];
  #client;
  #published = 0;
  #tokens = new Map();
  #heard = new Map(keys.map((key) => [key, []]));
  #letters = [];
  #stopping = new AbortController();
  #publishing;

  constructor(client) {
    this.#client = client;
  }

  async subscribe() {
    await Promise.all(manners.flatMap((manner) => keys.map((key) => this.#follower(manner, key).follow(key, manner))));
    const noteFailure = (error) => this.failures.push(String(error));
    await this.#each((stream, key) =>
      stream.subscribe((number) => void this.#heard.get(key).push(number), { onError: noteFailure }),
    );
  }

  async publish(count) {
    const numbers = Array.from({ length: count }, () => this.#published++);
    await this.#each((stream) => stream.publishBatch(numbers));
  }

  startPublishing() {
    const { signal } = this.#stopping;
    const run = async () => {
      for (let round = 0; round < mostRounds && !signal.aborted; round++)
        await this.publish(1).then(() => delay(pauseMs));
    };
    this.#publishing = run().catch((error) => this.failures.push(String(error)));
  }

  async stopPublishing() {
    this.#stopping.abort();
    await this.#publishing;
  }

  published() {
    return this.#published;
  }

  heard() {
    return [...this.#heard.values()];
  }

  applied(manner) {
    return Promise.all(keys.map((key) => this.#follower(manner, key).applied()));
  }

  async mend(manner) {
    await Promise.all(keys.map((key) => this.#follower(manner, key).mend()));
  }

  subscribers() {
    return this.#each(async (stream) =>
      (await stream.subscriptions()).map(({ grainId }) => grainId.key.split(" ")[0]).sort(),
    );
  }

  async saveTokens(number) {
    await this.#each(async (stream, key) => {
      for await (const { event, token } of stream.events({ from: "start" }))
        if (event === number) return this.#tokens.set(key, token);
    });
  }

  readAfterTokens() {
    return this.#each(async (stream, key) => {
      const numbers = [];
      for await (const { event } of stream.events({ from: this.#tokens.get(key) }))
        if (numbers.push(event) && event === this.#published - 1) return numbers;
    });
  }

  async subscribeAfterTokens(manner) {
    await Promise.all(keys.map((key) => this.#follower(manner, key).follow(key, manner, this.#tokens.get(key))));
  }

  async listLetters() {
    this.#letters = await this.#each((stream) => stream.deadLetters());
    return this.#letters.map((letters) => letters.map(({ event, error }) => ({ event, error })));
  }

  /** Through the handles of the last listing, whichever release gave them. */
  async replay(number) {
    const letters = this.#letters.flat().filter(({ event }) => event === number);
    await Promise.all(letters.map((letter) => letter.replay()));
  }

  #follower(manner, key) {
    return this.#client.getGrain(Follower, `${manner} ${key}`);
  }

  #each(use) {
    return Promise.all(keys.map((key) => use(this.#client.getStream(Bulletins, key), key)));
  }
}
