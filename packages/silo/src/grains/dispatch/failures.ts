import { type CallMessage, type CallOrigin, isFromClient } from "@quern/client/transport/links";
import type { Codec, Wire } from "@quern/core/codec";
import type { TypeDefinition } from "@quern/core";
import type { Logger, Random } from "@quern/core/environment";
import { QuernError, runtimeErrors } from "@quern/core/errors";

export interface FailureSetup {
  readonly codec: Codec;
  readonly log: Logger;
  readonly random: Random;
  readonly types: readonly TypeDefinition[];
  readonly hideErrorDetails: boolean;
}

/** These say only what the caller did wrong. */
const CALLERS_FAULTS = new Set([
  "ACCESS_DENIED",
  "INVALID_ARGUMENT",
  "IDEMPOTENCY_KEY",
  "INVALID_KEY",
  "STREAM_TOKEN",
  "TRANSACTION_MODE",
  "OVERLOADED",
]);

function withoutTrace<Thrown extends Error>(error: Thrown): Thrown {
  const { cause: _cause, stack: _stack, ...fields } = Object.getOwnPropertyDescriptors(error);
  const stack = { value: `${error.name}: ${error.message}`, writable: true, configurable: true };
  return Object.defineProperties(Object.setPrototypeOf(new Error(), Object.getPrototypeOf(error) as object), {
    ...fields,
    stack,
  }) as Thrown;
}

/** What a client may learn of an error: a registered class is meant for callers, and the rest is named in the log. */
export function publicError(
  err: unknown,
  { types, log, random }: Pick<FailureSetup, "types" | "log" | "random">,
): Error {
  let Class: new (message: string) => Error = Error;
  try {
    const isRegistered = types.some(({ type }) => Object.prototype.isPrototypeOf.call(type.prototype, err as object));
    const isMeant = isRegistered || (err instanceof QuernError && CALLERS_FAULTS.has(err.code));
    if (isMeant && err instanceof Error) return withoutTrace(err);
    if (err instanceof QuernError) Class = runtimeErrors[err.name] ?? QuernError;
  } catch {
    // What cannot even be read is not meant for callers.
  }
  const errorId = random.id().slice(0, 16);
  log.warn({ err, errorId }, "A call failed, and the client was not told why");
  return withoutTrace(new Class(`The call failed. The silo's log has the details under the errorId ${errorId}.`));
}

export function failureCapture(setup: FailureSetup): (error: unknown, origin: CallOrigin, call: CallMessage) => Wire {
  const { codec, hideErrorDetails } = setup;
  return (error, origin, call) =>
    codec.captureError(hideErrorDetails && isFromClient(origin, call) ? publicError(error, setup) : error);
}
