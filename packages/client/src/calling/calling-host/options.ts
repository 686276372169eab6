import { DEEPEST_VALUE } from "@quern/core/codec";
import { LONGEST_KEY_BYTES } from "@quern/core/contracts";
import { durationOption, integerOption, nameOption } from "@quern/core/option-parsing";
import * as v from "valibot";
import { LOG_LEVELS, type LogLevel } from "../logging/index.ts";
import { type TlsOptions, type TlsSettings, tlsOptions } from "../../transport/tls/index.ts";

/** The limits that silos and clients both have. */
export interface CallLimits {
  /** Of one call's arguments, one result, or one stored record; default 16 MiB. */
  readonly maxMessageBytes?: number;
  /** How many objects may lie one within another; default 100. */
  readonly maxDepth?: number;
  /** Default and most: 1,024. */
  readonly maxKeyBytes?: number;
  /** Of the request context; default 64 KiB. */
  readonly maxContextBytes?: number;
  /** Calls made here that have no reply yet; default 200,000. */
  readonly maxPendingCalls?: number;
  /** The arguments of those calls; default a quarter of the heap limit. */
  readonly maxPendingBytes?: number;
}

/** The options that silos and clients both have. */
export interface CallingOptions {
  /** Silos with the same id and clustering back end form a cluster; default "default". */
  readonly clusterId?: string;
  /** For calls whose method and reference set none; default 30,000. */
  readonly callTimeoutMs?: number;
  /** Of the built-in logger; default "warn". */
  readonly logLevel?: LogLevel;
  readonly tls?: TlsOptions;
}

const MIB = 1024 * 1024;

export const callLimitEntries = {
  maxMessageBytes: v.optional(integerOption(1024, 512 * MIB), 16 * MIB),
  maxDepth: v.optional(integerOption(1, DEEPEST_VALUE), 100),
  maxKeyBytes: v.optional(integerOption(1, LONGEST_KEY_BYTES), LONGEST_KEY_BYTES),
  maxContextBytes: v.optional(integerOption(1, MIB), 64 * 1024),
  maxPendingCalls: v.optional(integerOption(1), 200_000),
  maxPendingBytes: v.optional(integerOption(1)),
};

export const callingEntries = {
  clusterId: v.optional(nameOption, "default"),
  callTimeoutMs: v.optional(durationOption(), 30_000),
  logLevel: v.optional(v.picklist(LOG_LEVELS), "warn"),
  tls: v.optional(tlsOptions),
};

export interface CallingSettings extends Required<Omit<CallingOptions, "tls">> {
  readonly tls?: TlsSettings | undefined;
  readonly limits: Required<Omit<CallLimits, "maxPendingBytes">> & { readonly maxPendingBytes?: number | undefined };
}
