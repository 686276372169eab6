import { setTimeout as delay } from "node:timers/promises";
import { Book } from "./contracts.js";
import { traffic } from "./traffic.js";

const pauseMs = 25;
const lastingKeys = 4;
const mostRounds = 10_000;
/** Far above any recovery time, so that only a lost effect reaches it. */
const arrivalPatienceMs = 60_000;

/** Steady traffic, with a record of every call. */
export class Load {
  calls = [];
  failures = [];
  #client;
  #running = new Map();
  #routes = new Map();

  constructor(client) {
    this.#client = client;
  }

  /** Those of the calls that began after `forgetRoutes`, and have taken effect. */
  get routes() {
    return [...this.#routes.values()];
  }

  forgetRoutes() {
    this.#routes = new Map();
  }

  booksWrittenOn(address) {
    return [...new Set(this.calls.filter(({ entry }) => entry?.to === address).map(({ key }) => key))];
  }

  /** Lasting grains pass from one release to the other. New ones land on a silo as soon as it has joined. */
  start(kind) {
    const stopping = new AbortController();
    const callers = [
      this.#keepCalling(kind, (round) => `${kind}-lasting-${round % lastingKeys}`, stopping.signal),
      this.#keepCalling(kind, () => `${kind}-${this.calls.length}`, stopping.signal),
    ];
    this.#running.set(kind, { stopping, callers });
  }

  async stop(kinds) {
    const running = kinds.map((kind) => this.#running.get(kind));
    for (const { stopping } of running) stopping.abort();
    await Promise.all(running.flatMap(({ callers }) => callers));
  }

  async #keepCalling(kind, keyOf, signal) {
    for (let round = 0; round < mostRounds && !signal.aborted; round++) {
      const call = { kind, key: keyOf(round), id: this.calls.length, outcome: "unknown" };
      this.calls.push(call);
      await this.#make(call).catch((error) => this.#noteFailure(call, error));
      await delay(pauseMs);
    }
  }

  async #make(call) {
    const { kind } = call;
    const { send, routeOf } = traffic[kind];
    const routes = this.#routes;
    call.result = await send(this.#client, call);
    call.outcome = "acknowledged";
    if (routeOf === undefined) call.entry = await this.#untilInBook(call);
    const { from, to } = call.entry ?? routeOf(call.result);
    routes.set(`${kind} ${from} ${to}`, { kind, from, to });
  }

  async #untilInBook(call) {
    const book = this.#client.getGrain(Book, call.key);
    const deadline = performance.now() + arrivalPatienceMs;
    while (performance.now() < deadline) {
      const entry = await book.find(call.id).catch((error) => this.#noteFailure(call, error));
      if (entry !== undefined) return entry;
      await delay(pauseMs);
    }
    throw new Error("It was acknowledged, but never reached its book.");
  }

  #noteFailure({ id, key }, error) {
    const failure = `Call ${id} to ${key}: ${error}`;
    this.failures.push(failure);
    console.error(failure);
  }
}
