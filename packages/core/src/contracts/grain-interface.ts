import { ConfigError } from "../errors/index.ts";
import { checkName } from "../option-parsing/index.ts";
import { parseContract } from "./contract-options.ts";
import type { GrainKey, KeySpec } from "./keys.ts";
import { describeMethod, type Method, type MethodOptions } from "./method.ts";

declare const types: unique symbol;

/** A grain type as its callers see it: a name, a kind of key, and methods. Make one with `grainInterface`. */
export interface GrainInterface<T = unknown, Key extends GrainKey = string> {
  readonly name: string;
  readonly version: number;
  readonly description: string | undefined;
  readonly key: KeySpec;
  readonly methods: Readonly<Record<string, MethodOptions>>;
  readonly [types]?: { readonly methods: T; readonly key: Key };
}

/** Any contract. */
export type Contract = GrainInterface<unknown, GrainKey>;

/** Options for exactly the methods of `T`. A member that is not an async method cannot be given any. */
export type MethodTable<T> = {
  readonly [Name in keyof T]-?: T[Name] extends (...args: never[]) => PromiseLike<unknown>
    ? MethodOptions & { readonly streaming?: false }
    : T[Name] extends (...args: never[]) => AsyncIterable<unknown>
      ? MethodOptions & { readonly streaming: true }
      : never;
};

type KindOf<Key> = Key extends string ? "string" | "uuid" : Key extends number ? "integer" : "bigint";
type KeyOption<Key> = [Key] extends [string]
  ? { readonly key?: "string" | "uuid" }
  : { readonly key: [Key] extends [number | bigint] ? KindOf<Key> : { readonly [F in keyof Key]: KindOf<Key[F]> } };

/** What `grainInterface` takes. */
export type ContractOptions<T, Key> = KeyOption<Key> & {
  /** Raise it when a method is added; default 1. */
  readonly version?: number;
  readonly description?: string;
  readonly methods: MethodTable<T>;
};

const methodLists = new WeakMap<object, readonly Method[]>();

/** Declares a grain type. The name identifies it in the directory and in storage, so keep it when code is renamed. */
export function grainInterface<T>(name: string, options: ContractOptions<T, number>): GrainInterface<T, number>;
export function grainInterface<T>(name: string, options: ContractOptions<T, bigint>): GrainInterface<T, bigint>;
export function grainInterface<T, Key extends GrainKey = string>(
  name: string,
  options: ContractOptions<T, Key>,
): GrainInterface<T, Key>;
export function grainInterface(name: string, options: unknown): Contract {
  return createContract(name, options);
}

/** `grainInterface` for a description that is only known at run time. */
export function createContract(name: unknown, options: unknown): Contract {
  checkName("grain type", name);
  const { version, description, key, methods } = parseContract(name, options);
  const contract: Contract = Object.freeze({ name, version, description, key, methods: Object.freeze(methods) });
  methodLists.set(
    contract,
    Object.entries(methods).map(([method, given]) => describeMethod(name, method, version, given)),
  );
  return contract;
}

/** Throws unless the value came from `grainInterface`. */
export function methodsOf(contract: Contract): readonly Method[] {
  const methods = methodLists.get(contract);
  if (methods !== undefined) return methods;
  throw new ConfigError('Expected a contract, which is the result of grainInterface("Name", { methods }).');
}
