import { inScope } from "@quern/core/calls";
import type { Logger } from "@quern/core/environment";
import { ConfigError } from "@quern/core/errors";
import type { ServiceToken } from "@quern/core/grains";
import { didYouMean } from "@quern/core/option-parsing";

/** Gives the silo's services. */
export interface ServiceSource {
  service<T>(token: ServiceToken<T>): T;
}

export type ServiceFactory<T> = (services: ServiceSource) => T;

/** One instance of each service for each silo, made when it is first wanted. */
export class Services implements ServiceSource {
  readonly #factories: ReadonlyMap<string, ServiceFactory<unknown>>;
  readonly #made = new Map<string, unknown>();
  readonly #making: string[] = [];

  constructor(factories: ReadonlyMap<string, ServiceFactory<unknown>>) {
    this.#factories = factories;
  }

  service<T>({ name }: ServiceToken<T>): T {
    if (this.#made.has(name)) return this.#made.get(name) as T;
    const factory = this.#factories.get(name);
    if (factory === undefined) {
      const suggestion = didYouMean(String(name), this.#factories.keys());
      throw new ConfigError(`This silo has no service "${name}".${suggestion} Add it with addService.`);
    }
    if (this.#making.includes(name)) {
      throw new ConfigError(`Services need each other in a circle: ${[...this.#making, name].join(" -> ")}. Break it.`);
    }
    this.#making.push(name);
    try {
      // It outlives the turn that first wants it, and so must its timers and sockets.
      const service = inScope(undefined, factory, this);
      this.#made.set(name, service);
      return service as T;
    } finally {
      this.#making.pop();
    }
  }

  /** Disposes those that are disposable, the latest first. */
  async dispose(log: Logger): Promise<void> {
    for (const [name, service] of [...this.#made].reverse()) {
      const disposable = service as Partial<AsyncDisposable & Disposable> | undefined;
      try {
        if (disposable?.[Symbol.asyncDispose] !== undefined) await disposable[Symbol.asyncDispose]?.();
        else disposable?.[Symbol.dispose]?.();
      } catch (err) {
        log.error({ err, service: name }, "A service failed to dispose");
      }
    }
  }
}
