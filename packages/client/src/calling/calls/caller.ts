import {
  type CallFilter,
  type CallHeaders,
  currentScope,
  type InterceptedCall,
  runFilters,
  type Scope,
} from "@quern/core/calls";
import type { Codec } from "@quern/core/codec";
import { type CallOptions, type CallTarget, decodeKey, type Invoker, type Method } from "@quern/core/contracts";
import type { Environment, Logger } from "@quern/core/environment";
import { CallCancelledError, type Outcome, SerializationError } from "@quern/core/errors";
import { ONE_WAY, wireBytes } from "../../transport/links/index.ts";
import type { CallTracker } from "./call-tracker.ts";
import { OwnCall, withOutcome } from "./pending-call.ts";
import { retryIdempotent } from "./retry.ts";
import { SignalWatch } from "./signal-watch.ts";

export interface CallerSetup {
  readonly environment: Environment;
  readonly codec: Codec;
  readonly tracker: CallTracker;
  readonly log: Logger;
  readonly callTimeoutMs: number;
  readonly maxContextBytes: number;
  /** Stands for this silo in call chains. */
  readonly chainToken: number;
}

/** Deeper chains forget their start, so a longer cycle ends by timeout. */
const LONGEST_CHAIN = 2 * 64;
const UNDELIVERED_LOG_MS = 1_000;
const ignore = (): void => {};

// One executor for every call spares each a closure.
let promised: OwnCall;
function takeResolvers(resolve: (value: unknown) => void, reject: (error: unknown) => void): void {
  promised.resolve = resolve;
  promised.reject = reject;
}

/** Turns the use of a reference into a call: filters, a copy of the arguments, context, deadline and signal. */
export class Caller implements Invoker {
  /** Outermost first. */
  readonly filters: CallFilter<InterceptedCall>[] = [];
  readonly servers: Partial<Record<NonNullable<Method["servedBy"]>, Invoker>> = {};
  readonly #setup: CallerSetup;
  readonly #signals = new SignalWatch();
  #retrying = 0;
  #standing = 0;
  #undelivered = 0;
  #undeliveredLoggedAt = Number.NEGATIVE_INFINITY;

  constructor(setup: CallerSetup) {
    this.#setup = setup;
  }

  /** Whether someone waits for a call, or between the attempts of one. A test cluster lets time run meanwhile. */
  get isBusy(): boolean {
    const { pendingCount, lingeringCount } = this.#setup.tracker;
    return this.#retrying > 0 || pendingCount > this.#standing + lingeringCount;
  }

  /** Notes a call that waits for news, and that nobody needs an answer to. */
  standing<T>(call: Promise<T>): Promise<T> {
    this.#standing++;
    return call.finally(() => this.#standing--);
  }

  /** Notes work that pauses between its calls. */
  retrying<T>(work: Promise<T>): Promise<T> {
    this.#retrying++;
    return work.finally(() => this.#retrying--);
  }

  invoke(target: CallTarget, method: Method, args: unknown[]): unknown {
    if (method.servedBy !== undefined) return this.servers[method.servedBy]?.invoke(target, method, args);
    return this.call(target, method, args);
  }

  call(target: CallTarget, method: Method, args: unknown[], headers?: CallHeaders): Promise<unknown> {
    const scope = currentScope();
    const isRetried = method.options.idempotent === true && target.options?.idempotencyKey !== undefined;
    try {
      if (this.filters.length === 0 && scope?.ambient === undefined && !isRetried) {
        return this.#send(target, method, args, headers, scope);
      }
      return this.#intercept(target, method, args, headers, isRetried);
    } catch (error) {
      return Promise.reject(withOutcome(error, false));
    }
  }

  #intercept(
    { encodedKey, options }: CallTarget,
    method: Method,
    args: unknown[],
    headers: CallHeaders | undefined,
    isRetried: boolean,
  ): Promise<unknown> {
    const { codec, environment, callTimeoutMs } = this.#setup;
    const call: InterceptedCall = {
      grainId: { type: method.grainType, key: decodeKey(encodedKey) },
      method: method.name,
      args: codec.restoreArguments(codec.captureArguments(args)),
      descriptor: method,
      encodedKey,
      options,
      headers,
    };
    const attempt = (attemptOptions: CallOptions | undefined): Promise<unknown> => {
      try {
        return this.#send(
          { encodedKey, options: attemptOptions },
          method,
          [...call.args],
          call.headers,
          currentScope(),
        );
      } catch (error) {
        return Promise.reject(withOutcome(error, false));
      }
    };
    const ambient = currentScope()?.ambient;
    return runFilters(ambient === undefined ? this.filters : [...this.filters, ambient.intercept], call, () => {
      if (!isRetried || ambient?.isRetriedWhole) return attempt(call.options);
      const timeoutMs = call.options?.timeoutMs ?? method.options.timeoutMs ?? callTimeoutMs;
      return this.retrying(retryIdempotent(environment, { ...call.options, timeoutMs }, attempt));
    });
  }

  #send(
    { encodedKey, options }: CallTarget,
    method: Method,
    args: unknown[],
    headers: CallHeaders | undefined,
    scope: Scope | undefined,
  ): Promise<unknown> {
    const { codec, tracker, environment, callTimeoutMs } = this.#setup;
    const turn = scope?.turn;
    turn?.checkMayCall();
    const call = new OwnCall(method, encodedKey, codec.captureArguments(args), codec.capturedBytes);
    const caller = turn?.headers?.caller;
    if (headers !== undefined || options !== undefined || scope?.context !== undefined || caller !== undefined) {
      if (options?.signal?.aborted) throw cancellation(call, options.signal, "not-executed");
      this.#addHeaders(call, { ...headers }, options, scope);
    }
    call.timeoutMs = options?.timeoutMs ?? method.options.timeoutMs ?? callTimeoutMs;
    call.deadline = Math.ceil(environment.clock.now() + call.timeoutMs);
    tracker.register(call);
    if (method.options.oneWay) return this.#sendOneWay(call);
    if (turn?.isRunning) this.#extendChain(call, scope as Scope);
    if (options?.signal !== undefined) this.#watch(call, options.signal);
    promised = call;
    const reply = new Promise(takeResolvers);
    tracker.send(call);
    return reply;
  }

  #addHeaders(call: OwnCall, headers: CallHeaders, options: CallOptions | undefined, scope: Scope | undefined): void {
    const { codec, maxContextBytes } = this.#setup;
    if (scope?.context !== undefined) {
      headers.context = codec.capture(scope.context, "requestContext");
      if (codec.capturedBytes > maxContextBytes && wireBytes(headers.context) > maxContextBytes) {
        throw new SerializationError(
          `The request context is larger than ${maxContextBytes} bytes (limits.maxContextBytes). Pass large values as arguments.`,
        );
      }
      call.bytes += codec.capturedBytes;
      call.heldBytes += codec.capturedBytes;
    }
    if (options?.idempotencyKey !== undefined) headers.idempotencyKey = options.idempotencyKey;
    const caller = scope?.turn?.headers?.caller;
    if (caller !== undefined) headers.caller = caller;
    if (Object.keys(headers).length === 0) return;
    call.headers = headers;
    call.bytes += 1024;
  }

  #extendChain(call: OwnCall, { turn, allowsReentry }: Scope): void {
    const { chainToken } = this.#setup;
    const above = turn?.chain;
    call.chain = above === undefined ? [chainToken, call.id] : [...above.slice(2 - LONGEST_CHAIN), chainToken, call.id];
    call.bytes += 9 * call.chain.length;
    call.turn = turn;
    call.allowsReentry = allowsReentry;
  }

  #watch(call: OwnCall, signal: AbortSignal): void {
    call.onEnd = this.#signals.watch(signal, () =>
      this.#setup.tracker.abandon(call, (outcome) => cancellation(call, signal, outcome)),
    );
  }

  #sendOneWay(call: OwnCall): Promise<void> {
    const refusals: unknown[] = [];
    call.flags = ONE_WAY;
    call.resolve = ignore;
    call.reject = (error) => refusals.push(error);
    this.#setup.tracker.send(call);
    call.reject = (err) => this.#logUndelivered(err, call.label);
    return refusals.length === 0 ? Promise.resolve() : Promise.reject(refusals[0]);
  }

  /** One stuck grain can lose a whole mailbox of them at once. */
  #logUndelivered(err: unknown, call: string): void {
    const now = this.#setup.environment.clock.now();
    this.#undelivered++;
    if (now - this.#undeliveredLoggedAt < UNDELIVERED_LOG_MS) return;
    this.#undeliveredLoggedAt = now;
    this.#setup.log.warn({ err, call, total: this.#undelivered }, "A one-way call may not have been delivered");
  }
}

function cancellation(call: OwnCall, signal: AbortSignal, outcome: Outcome): CallCancelledError {
  return new CallCancelledError(`${call.label} was cancelled by its signal.`, { cause: signal.reason, outcome });
}
