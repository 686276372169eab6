import { type BackEnd, defineStream, type StreamDefinition } from "quern";
import { postgres } from "quern/providers/postgres";
import type { SiloBuilder } from "quern/silo";
import { clusteredSilo } from "./hosts.ts";

export type Size = "small" | "medium" | "large";
export const SIZES: readonly Size[] = ["small", "medium", "large"];

/** Each size has a provider of its own, so that no two share a log. */
export function newsOf(size: Size): StreamDefinition<Uint8Array> {
  return defineStream("news", { provider: size });
}

export function database(): BackEnd {
  return postgres({ url: process.env.BENCH_POSTGRES_URL ?? "" });
}

export function sizedSilo(backEnd: BackEnd = database()): SiloBuilder {
  const builder = clusteredSilo().addStorage("default", backEnd);
  for (const size of SIZES) builder.addStreams(size, backEnd);
  return builder;
}
