import type { ClientBuilder, ClientOptions } from "@quern/client";
import { durationOption, functionOption, integerOption, optionsObject } from "@quern/core/option-parsing";
import type { Role } from "@quern/core/stores";
import type { SiloOptions } from "@quern/silo";
import * as v from "valibot";
import { STORE_EFFECTS, type StoreEffect } from "../world/index.ts";
import type { ConfigureSilo } from "./simulated-cluster.ts";

/** What `testCluster` takes. */
export interface TestClusterOptions {
  /** Default 1. */
  readonly silos?: number;
  /** The same seed gives the same history; default 1. */
  readonly seed?: number;
  /** Adds the grains. Every role already has an in-memory provider named "default". */
  readonly configure?: ConfigureSilo;
  /** The client gets the first silo's types by itself. */
  readonly configureClient?: (builder: ClientBuilder) => unknown;
  readonly siloOptions?: SiloOptions;
  readonly clientOptions?: ClientOptions;
  /** The simulated date at the start; default the first moment of 2030, in UTC. */
  readonly startTime?: Date | number;
}

/** Which store calls go wrong, and how. */
export interface StoreFaultOptions {
  /** Default "fail". */
  readonly effect?: StoreEffect;
  /** Default "state". */
  readonly role?: Role;
  /** A method of that role's store, such as "write"; default all. */
  readonly operation?: string;
  /** Default every call, until the fault is lifted. */
  readonly times?: number;
  /** For the effects that delay; default 1,000. */
  readonly delayMs?: number;
}

export const testClusterOptions = optionsObject({
  silos: v.optional(integerOption(1, 500), 1),
  seed: v.optional(integerOption(0), 1),
  configure: v.optional(functionOption<ConfigureSilo>()),
  configureClient: v.optional(functionOption<(builder: ClientBuilder) => unknown>()),
  siloOptions: v.optional(
    v.custom<SiloOptions>((value) => typeof value === "object"),
    {},
  ),
  clientOptions: v.optional(
    v.custom<ClientOptions>((value) => typeof value === "object"),
    {},
  ),
  startTime: v.optional(v.pipe(v.union([v.date(), v.number()]), v.transform(Number))),
});

export type TestClusterSettings = v.InferOutput<typeof testClusterOptions>;

export const storeFaultOptions = optionsObject({
  effect: v.optional(v.picklist(STORE_EFFECTS), "fail"),
  role: v.optional(v.picklist(["membership", "state", "directory", "reminders", "journals", "streams"]), "state"),
  operation: v.optional(v.string()),
  times: v.optional(integerOption(1)),
  delayMs: v.optional(durationOption(), 1_000),
});
