import type { BackEnd, OpenBackEnd, Role } from "@quern/core/stores";
import type { Latency } from "./links.ts";
import type { SeededRandom } from "./seeded-random.ts";
import type { SimulatedProcess } from "./simulated-process.ts";
import { type StoreCall, type StoreFaultRule, StoreFaults } from "./store-faults.ts";
import type { Timeline } from "./timeline.ts";

/** Puts a network, with its delays and faults, between processes and their back ends. */
export class SimulatedStores {
  latency: Latency;
  readonly faults: StoreFaults;
  readonly #timeline: Timeline;
  readonly #random: SeededRandom;
  readonly #observers: ((call: StoreCall, result: unknown) => void)[] = [];
  readonly #sendObservers: ((call: StoreCall, fault: StoreFaultRule | undefined) => void)[] = [];

  constructor(timeline: Timeline, random: SeededRandom, latency: Latency) {
    this.#timeline = timeline;
    this.#random = random;
    this.latency = latency;
    this.faults = new StoreFaults(random);
  }

  /** Hears of each call as it takes effect, with its true result, whatever its caller is told. */
  observe(observer: (call: StoreCall, result: unknown) => void): void {
    this.#observers.push(observer);
  }

  /** Hears of each call as it leaves its process, with the fault that strikes it. */
  observeSending(observer: (call: StoreCall, fault: StoreFaultRule | undefined) => void): void {
    this.#sendObservers.push(observer);
  }

  /** The back end as one process sees it. Each method of a store, and of its `rows`, must return a promise. */
  connect(process: SimulatedProcess, backEnd: BackEnd): BackEnd {
    return {
      ...backEnd,
      kind: backEnd.kind,
      roles: backEnd.roles,
      open: async (options) => {
        const call = { process, host: process.host, role: undefined, method: "open", args: [] };
        const opened = (await this.#carry(process, call, () => backEnd.open(options))) as OpenBackEnd;
        const stores = options.roles.map((role) => [role, opened[role] && this.#store(process, role, opened[role])]);
        return { ...Object.fromEntries(stores), close: () => opened.close() };
      },
    };
  }

  /** With `countsAs`, faults and observers see every call under that method's name. */
  #store(process: SimulatedProcess, role: Role, store: object, countsAs?: string): object {
    // The target is empty because a proxy may not answer differently from a frozen one.
    return new Proxy(
      {},
      {
        has: (_, method) => method in store,
        get: (_, method) => {
          const member: unknown = Reflect.get(store, method);
          if (method === "rows" && member) return this.#store(process, role, member, "read");
          if (typeof member !== "function" || typeof method !== "string") return member;
          return (...args: unknown[]) => {
            const passed = args.map((arg) => (typeof arg === "function" ? this.#notifier(process, arg) : arg));
            const call = { process, host: process.host, role, method: countsAs ?? method, args };
            return this.#carry(process, call, () => Reflect.apply(member, store, passed));
          };
        },
      },
    );
  }

  /** A listener that was given to a store is called in its own process, not in that of the writer. */
  #notifier(process: SimulatedProcess, listener: Function): (...args: unknown[]) => void {
    return (...args) => void process.deliver(this.latency.maxMs, () => Reflect.apply(listener, undefined, args));
  }

  #carry(process: SimulatedProcess, call: StoreCall, perform: () => unknown): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (process.state === "killed") return;
      const fault = this.faults.strike(call);
      for (const observer of this.#sendObservers) observer(call, fault?.rule);
      const effect = fault?.rule.effect;
      const later = (next: () => void): void => void this.#timeline.schedule("timer", fault?.rule.delayMs ?? 0, next);
      const fail = (): void => {
        const error = new Error(`Simulated store fault "${effect}" in ${call.role ?? "the back end"}.${call.method}`);
        process.deliver(this.#tripMs(), () => reject(error));
      };
      const answer = (settle: () => void): void => {
        if (effect === "land-then-fail") fail();
        else if (effect === "slow-reply") later(() => process.deliver(this.#tripMs(), settle));
        else if (effect !== "land-late") process.deliver(this.#tripMs(), settle);
      };
      // It belongs to no process: a request that has left lands even if its sender is paused or killed.
      const land = (): void =>
        void new Promise((performed) => performed(perform())).then(
          (result) => {
            for (const observer of this.#observers) observer(call, result);
            answer(() => resolve(result));
          },
          (error: unknown) => answer(() => reject(error)),
        );
      const send = (): void => void this.#timeline.schedule("work", this.#tripMs(), land);

      if (effect === "fail" || effect === "land-late") fail();
      if (effect === "slow" || effect === "land-late") later(send);
      else if (effect === "hang") fault?.hanging.push(send);
      else if (effect !== "fail") send();
    });
  }

  #tripMs(): number {
    return this.#random.magnitude(this.latency.minMs, this.latency.maxMs);
  }
}
