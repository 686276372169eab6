import type { GrainId } from "../contracts/index.ts";

/** Who made a call, as a silo has verified it. It travels down the call chain, and no client can set it. */
export interface CallerIdentity {
  readonly id: string;
  readonly claims: Readonly<Record<string, unknown>>;
}

/** A call on its way out of a client, silo or grain. */
export interface OutgoingCall {
  readonly grainId: GrainId;
  readonly method: string;
  /** A copy of the arguments. A filter may change or replace it before it calls `next`. */
  args: unknown[];
}

/** A call whose turn has begun. The runtime's own turns, such as a timer's, have a method that starts with "$". */
export interface IncomingCall extends OutgoingCall {
  readonly caller: CallerIdentity | undefined;
  /** It came straight from a client or a gateway, and not from a grain or silo. */
  readonly isExternal: boolean;
  /** The instance that is being called. */
  readonly grain: object;
}

/** Wraps a call. What it returns or throws is the call's result; not calling `next` refuses or answers the call. */
export type CallFilter<Call> = (call: Call, next: () => Promise<unknown>) => unknown;
/** Runs in the caller, around each call that it makes. */
export type OutgoingFilter = CallFilter<OutgoingCall>;
/** Runs inside the grain's turn, around its method. */
export type IncomingFilter = CallFilter<IncomingCall>;

const ignore = (): void => {};

/** Runs the filters, the first outermost, around `last`. Nothing waits unless a filter does, so calls keep their order. */
export function runFilters<Call>(
  filters: readonly CallFilter<Call>[],
  call: Call,
  last: () => unknown,
  index: number = 0,
): Promise<unknown> {
  const filter = filters[index];
  const next = (): Promise<unknown> => {
    const rest = runFilters(filters, call, last, index + 1);
    // A filter that does not await this must not end the process.
    rest.catch(ignore);
    return rest;
  };
  try {
    return Promise.resolve(filter === undefined ? last() : filter(call, next));
  } catch (error) {
    return Promise.reject(error);
  }
}
