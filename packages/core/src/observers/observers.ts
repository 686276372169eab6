import { type Contract, createContract, type MethodOptions, OBSERVER_PREFIX } from "../contracts/index.ts";
import { checkName } from "../option-parsing/index.ts";

declare const methods: unique symbol;

/** The methods that a grain can call on a client's object. Make one with `observerInterface`. */
export interface ObserverInterface<T> {
  readonly name: string;
  readonly contract: Contract;
  readonly [methods]?: T;
}

/** What `observerInterface` takes. */
export interface ObserverInterfaceOptions<T> {
  readonly methods: { readonly [Name in keyof T]-?: Pick<MethodOptions, "oneWay" | "timeoutMs" | "description"> };
}

/** Declares a kind of observer. */
export function observerInterface<T>(name: string, options: ObserverInterfaceOptions<T>): ObserverInterface<T> {
  checkName("observer type", name);
  return Object.freeze({ name, contract: createContract(OBSERVER_PREFIX + name, options) });
}

/** An observer's methods. Each may be synchronous. */
export type ObserverObject<T> = {
  readonly [Name in keyof T]: T[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Result | Awaited<Result>
    : never;
};

/** What `createObserver` takes. */
export interface ObserverOptions<T> {
  /** Subscribes again. It runs every `renewMs` and after each change in the cluster, since a grain's set is in memory. */
  readonly renew?: (observer: T) => unknown;
  /** Default 10,000. */
  readonly renewMs?: number;
}

/** A grain's subscribers. It drops those whose client has gone, and keeps the grain active while it has any. */
export interface ObserverSet<T> extends Iterable<T> {
  readonly size: number;
  /** Adding one again is harmless. */
  add(observer: T): void;
  delete(observer: T): boolean;
  /** Calls each without waiting for any. */
  notify(call: (observer: T) => unknown): void;
}

/** What `context.observers` takes. */
export interface ObserverSetOptions<T> {
  /** An observer that has answered nothing for this long is dropped; default 60,000. Its client answers by itself. */
  readonly expireMs?: number;
  /** Hears of each observer that is dropped as gone. */
  readonly onExpired?: (observer: T) => void;
}
