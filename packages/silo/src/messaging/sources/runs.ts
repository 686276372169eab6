import { packWire, unpackWire } from "@quern/core/codec";
import type { DecodedEvent } from "./decoder.ts";

/** A batch's events for one stream. They are numbered from `first` on. */
export interface Run {
  readonly provider: string;
  readonly stream: string;
  readonly first: number;
  readonly events: readonly Uint8Array[];
}

/** This is a stored format. */
type StoredRun = readonly [provider: string, stream: string, first: number, events: readonly Uint8Array[]];

/** Gathers events by stream, and gives them the numbers from `first` on. */
export function runsOf(events: readonly DecodedEvent[], first: number): Run[] {
  const byStream = new Map<string, { provider: string; stream: string; events: Uint8Array[] }>();
  for (const { provider, stream, bytes } of events) {
    const id = `${provider}/${stream}`;
    const run = byStream.get(id);
    if (run === undefined) byStream.set(id, { provider, stream, events: [bytes] });
    else run.events.push(bytes);
  }
  let next = first;
  return Array.from(byStream.values(), (run) => ({ ...run, first: (next += run.events.length) - run.events.length }));
}

export function packRuns(runs: readonly Run[]): Uint8Array {
  const stored = runs.map(({ provider, stream, first, events }): StoredRun => [provider, stream, first, events]);
  return new Uint8Array(packWire(stored));
}

export function unpackRuns(bytes: Uint8Array): Run[] {
  const stored = unpackWire(bytes) as StoredRun[];
  return stored.map(([provider, stream, first, events]) => ({ provider, stream, first, events }));
}
