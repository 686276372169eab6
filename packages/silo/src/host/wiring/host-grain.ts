import { crc32 } from "node:zlib";
import { type Contract, type GrainKey, methodsOf } from "@quern/core/contracts";
import { ConfigError } from "@quern/core/errors";
import type { GrainContext } from "@quern/core/grains";
import type { Binding } from "../../grains/activations/index.ts";
import { accessOf, type GrainOptions, invokeMethod } from "../../grains/catalog/index.ts";
import { ActivationContext } from "../grain-context/index.ts";
import type { Features } from "./features.ts";

/** A grain type as the builder was given it. */
export interface GrainRegistration {
  readonly contract: Contract;
  readonly create: (context: GrainContext<GrainKey>) => unknown;
  /** The class, or else the factory. */
  readonly source: object;
  readonly options: GrainOptions;
}

/** With its base classes. */
function checksumOf(source: unknown): number {
  if (typeof source !== "function" || source === Function.prototype) return 0;
  return crc32(Function.prototype.toString.call(source), checksumOf(Object.getPrototypeOf(source)));
}

/** A factory may be only a wrapper, so what it has made counts too. */
function codeOf(source: object, instance: object): number {
  const own = Object.values(Object.getOwnPropertyDescriptors(instance)).map(({ value }): unknown => value);
  return crc32([source, Object.getPrototypeOf(instance)?.constructor, ...own].map(checksumOf).filter(Boolean).join());
}

/** Enters an application's grain type in the silo's catalog. */
export function hostGrain(features: Features, { contract, create, source, options }: GrainRegistration): void {
  const { catalog, host, settings } = features.runtime;
  const { name, version, key } = contract;
  if (options.statelessWorker && methodsOf(contract).some((method) => method.options.streaming)) {
    throw new ConfigError(
      `"${name}" has a streaming method, which needs one activation to pull from. It cannot be a stateless worker.`,
    );
  }
  const bindings = methodsOf(contract).map(
    (method): Binding => ({
      method,
      access: accessOf(method, options.reentrant === true),
      invoke: features.decorators.reduce((invoke, decorate) => decorate(invoke, method), invokeMethod(method)),
      exposure: "public",
    }),
  );
  host.learn(contract);
  features.contracts.push(contract);
  catalog.add({
    name,
    version,
    key,
    bindings,
    options: { ...options, idleMs: options.idleMs ?? settings.idleMs },
    construct(activation) {
      const instance = create(new ActivationContext(activation, features.contextNeeds));
      if (typeof instance === "object" && instance !== null && !(instance instanceof Promise)) {
        if (!features.codes.has(name)) features.codes.set(name, codeOf(source, instance));
        return instance;
      }
      if (instance instanceof Promise) instance.catch(() => {});
      throw new ConfigError(
        `The factory of "${name}" must return the grain itself. Do asynchronous work in onActivate.`,
      );
    },
  });
}
