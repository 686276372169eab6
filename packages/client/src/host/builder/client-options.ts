import { durationOption, functionOption, optionsObject } from "@quern/core/option-parsing";
import * as v from "valibot";
import { splitAddress } from "../../transport/grpc/index.ts";
import {
  type CallingOptions,
  type CallLimits,
  callingEntries,
  callLimitEntries,
} from "../../calling/calling-host/index.ts";

/** What `clientBuilder` takes. */
export interface ClientOptions extends CallingOptions {
  /** The "host:port" of one or more silos, or of a load balancer before them. One that answers is enough. */
  readonly gateways?: readonly string[];
  /** How long `connect` tries; default 10,000. Once connected, a client reconnects until it is closed. */
  readonly connectTimeoutMs?: number;
  /** Shown to the silos' `authenticate` hook. A function is asked at each new connection. */
  readonly token?: string | (() => string);
  readonly limits?: CallLimits;
}

const address = v.pipe(
  v.string(),
  v.check((text) => splitAddress(text) !== undefined, 'must be "host:port", such as "127.0.0.1:11111"'),
);

export const clientOptionsSchema = optionsObject({
  ...callingEntries,
  gateways: v.optional(v.array(address), []),
  connectTimeoutMs: v.optional(durationOption(), 10_000),
  token: v.optional(
    v.union([v.string(), functionOption<() => string>()], "must be a string, or a function that gives one"),
  ),
  limits: v.optional(optionsObject(callLimitEntries), {}),
});

export type ClientSettings = v.InferOutput<typeof clientOptionsSchema>;
