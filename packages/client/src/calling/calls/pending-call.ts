import type { CallChain, CallHeaders, CallingTurn } from "@quern/core/calls";
import type { Codec, Wire } from "@quern/core/codec";
import { grainLabel, type MethodName } from "@quern/core/contracts";
import { isThrown, QuernError } from "@quern/core/errors";
import type { Destination, HeldUp } from "../../transport/links/index.ts";
import type { Route, RoutedCall } from "../routing/index.ts";

/** A call that has been made and has not ended. */
export abstract class PendingCall implements RoutedCall {
  id = 0;
  readonly method: MethodName;
  readonly key: string;
  readonly args: Wire[];
  bytes: number;
  /** What it counts against `limits.maxPendingBytes`. */
  heldBytes: number;
  flags = 0;
  chain: CallChain | undefined = undefined;
  headers: CallHeaders | undefined = undefined;
  handler: RoutedCall["handler"] = undefined;
  route: Route | undefined = undefined;
  destination: Destination | undefined = undefined;
  /** Whole milliseconds on the caller's clock. */
  deadline = 0;
  timeoutMs = 0;
  /** The turn that made it, if a grain did. */
  turn: CallingTurn | undefined = undefined;
  allowsReentry = false;
  onEnd: (() => void) | undefined = undefined;

  constructor(method: MethodName, key: string, args: Wire[], bytes: number) {
    this.method = method;
    this.key = key;
    this.args = args;
    this.bytes = this.heldBytes = bytes;
  }

  get label(): string {
    return `${grainLabel(this.method.grainType, this.key)}.${this.method.name}`;
  }

  /** For a call that is passed on for another caller. */
  onHeldUp?(news: HeldUp): void;
  abstract succeed(value: Wire, codec: Codec): void;
  /** The grain's silo sent an error. */
  abstract failRemotely(error: Wire, hasStarted: boolean, codec: Codec): void;
  abstract fail(error: unknown): void;
}

/** A runtime error tells of this call, whatever it said of a call further down the chain. */
export function withOutcome<Thrown>(error: Thrown, hasStarted: boolean): Thrown {
  if (isThrown(error, QuernError)) Reflect.set(error, "outcome", hasStarted ? "unknown" : "not-executed");
  return error;
}

/** A call whose caller is in this process. */
export class OwnCall extends PendingCall {
  resolve!: (value: unknown) => void;
  reject!: (error: unknown) => void;

  succeed(value: Wire, codec: Codec): void {
    try {
      this.resolve(codec.restore(value));
    } catch (error) {
      this.reject(withOutcome(error, true));
    }
  }

  failRemotely(error: Wire, hasStarted: boolean, codec: Codec): void {
    try {
      this.reject(withOutcome(codec.restore(error), hasStarted));
    } catch (unreadable) {
      this.reject(withOutcome(unreadable, hasStarted));
    }
  }

  fail(error: unknown): void {
    this.reject(error);
  }
}
