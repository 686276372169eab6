import type { OutgoingFilter } from "@quern/core/calls";
import type { TypeDefinition } from "@quern/core/codec";
import { type Configuration, checkConfiguration } from "@quern/core/loaded-config";
import type { Environment, Logger } from "@quern/core/environment";
import { ConfigError } from "@quern/core/errors";

/** What the builder of a silo or client has been given, of the things that both take. */
export interface CallingPlan {
  readonly types: TypeDefinition[];
  readonly outgoingFilters: OutgoingFilter[];
  environment: Environment | undefined;
  log: Logger | undefined;
  config: Configuration | undefined;
}

export function emptyCallingPlan(): CallingPlan {
  return { types: [], outgoingFilters: [], environment: undefined, log: undefined, config: undefined };
}

export function checkFunction(method: string, candidate: unknown, example: string): void {
  if (typeof candidate !== "function")
    throw new ConfigError(`${method} takes a function, as in ${method}(${example}).`);
}

/** The methods that the builders of silos and clients share. */
export abstract class CallingBuilder {
  readonly #plan: () => CallingPlan;

  protected constructor(plan: () => CallingPlan) {
    this.#plan = plan;
  }

  /** Lets instances of a class cross calls and be stored. Register it on every silo and client that meets one. */
  addType(type: TypeDefinition): this {
    this.#plan().types.push(type);
    return this;
  }

  /** Wraps every call made from here. The first one added is outermost. */
  addOutgoingFilter(filter: OutgoingFilter): this {
    checkFunction("addOutgoingFilter", filter, "(call, next) => next()");
    this.#plan().outgoingFilters.push(filter);
    return this;
  }

  /** Replaces the built-in logger. A pino logger fits. */
  useLogger(log: Logger): this {
    if (!(["debug", "info", "warn", "error", "child"] as const).every((name) => typeof log?.[name] === "function")) {
      throw new ConfigError("useLogger takes an object with debug, info, warn, error and child, such as pino().");
    }
    this.#plan().log = log;
    return this;
  }

  /** Applies what `loadConfig` read. Its options and providers win over those in code. */
  useConfig(config: Configuration): this {
    checkConfiguration(config);
    this.#plan().config = config;
    return this;
  }

  /** Replaces time, randomness and the network. `testCluster` does this. */
  useEnvironment(environment: Environment): this {
    this.#plan().environment = environment;
    return this;
  }
}
