import { MANAGE, MANAGE_TIMEOUT_MS } from "@quern/client/features/management";
import { type CallingSurface, Surface } from "@quern/client/host/surface";
import type { TransactionEnder } from "@quern/client/features/transactions";
import type { ServiceToken } from "@quern/core/grains";
import { type Health, healthOf } from "../management/index.ts";
import type { Features, ServiceSource } from "../wiring/index.ts";

/** A running silo. It makes calls as a client does. */
export interface Silo extends CallingSurface, ServiceSource, AsyncDisposable {
  /** "host:port". */
  readonly address: string;
  /** Resolves when the silo has stopped. Rejects with an `EvictedError` if it was evicted, and does not `rejoin`. */
  readonly closed: Promise<void>;
  health(): Health;
  /** Hands its grains over, leaves the cluster and releases every handle. It never rejects. */
  stop(): Promise<void>;
}

export interface SiloControl {
  /** Of the current generation. */
  features(): Features;
  readonly closed: Promise<void>;
  stop(): Promise<void>;
}

export class RunningSilo extends Surface implements Silo {
  readonly address: string;
  readonly closed: Promise<void>;
  readonly #control: SiloControl;
  #isStopping = false;

  constructor(control: SiloControl) {
    const { host, address } = control.features().runtime;
    const committer = (): TransactionEnder<never> => control.features().transactions.committer;
    const ender: TransactionEnder<never> = {
      get homeMark(): string | undefined {
        return committer().homeMark;
      },
      commit: (transaction, touched) => committer().commit(transaction, touched),
      abort: (transaction, touched) => committer().abort(transaction, touched),
      abortAndCheck: (transaction, touched) => committer().abortAndCheck(transaction, touched),
      withdraw: (transaction, touched) => committer().withdraw(transaction, touched),
    };
    super(host, ender, (question) => {
      const { peers, id } = control.features().runtime;
      return peers.request(id, MANAGE, question, MANAGE_TIMEOUT_MS);
    });
    this.address = address;
    this.closed = control.closed;
    this.#control = control;
  }

  /** For the packages that are built on the silo. */
  static featuresOf(silo: Silo): Features {
    return (silo as RunningSilo).#control.features();
  }

  /** Whether someone waits for a call that it made, or for its stop. */
  static isBusy(silo: Silo): boolean {
    return (silo as RunningSilo).#isStopping || RunningSilo.featuresOf(silo).runtime.host.caller.isBusy;
  }

  health(): Health {
    return healthOf(this.#control.features().runtime);
  }

  service<T>(token: ServiceToken<T>): T {
    return this.#control.features().services.service(token);
  }

  stop(): Promise<void> {
    this.#isStopping = true;
    return this.#control.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }
}
