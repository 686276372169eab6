import type { Violation } from "../../../checkers/index.ts";
import type { Copy, Event, Pull, StreamStory } from "./chronicle.ts";
import { type IsYoung, safeFrom } from "./spells.ts";

/** The last token whose event had been acknowledged by then. The log's owner knew of all up to it. */
export function knownThrough({ copies }: StreamStory, at: number): string {
  return copies.findLast(({ event }) => event.origin === "direct" && event.acknowledgedAt < at)?.token ?? "";
}

/** Those that were acknowledged, and are not in the log. */
export function unstored(events: readonly Event[]): Event[] {
  return events.filter(({ acknowledgedAt, copies }) => acknowledgedAt < Infinity && copies.length === 0);
}

export function* checkStored(events: readonly Event[]): Generator<Violation> {
  for (const { id } of unstored(events)) yield { rule: "no acknowledged event is lost", detail: `Event ${id}.` };
  for (const { id, origin, call, copies } of events) {
    const most = call?.outcome === "not-executed" ? 0 : origin === "direct" ? 1 : Infinity;
    if (copies.length > most)
      yield { rule: "an event is stored once", detail: `Event ${id} (${call?.outcome}): ${copies.length} times.` };
  }
}

function mustPrecede(a: Event, b: Event): boolean {
  if (a.origin !== b.origin && a.origin !== "direct") return false;
  if (a.call === undefined || b.call === undefined || a.call === b.call) return a.origin === b.origin && a.id < b.id;
  return a.call.outcome === "ok" && a.call.returnedAt < b.call.invokedAt;
}

export function* checkLogOrder({ copies }: StreamStory): Generator<Violation> {
  const events = [...new Set(copies.map(({ event }) => event))];
  for (const [index, event] of events.entries()) {
    const overtaken = events.find((other, later) => later > index && mustPrecede(other, event));
    if (overtaken !== undefined)
      yield { rule: "events keep their order", detail: `${event.id} is stored before ${overtaken.id}.` };
  }
}

/** As far as it has come. */
export function* checkPull(stream: StreamStory, { act, items }: Pull, isYoung: IsYoung): Generator<Violation> {
  const tokens = new Set(items.map(({ token }) => token));
  const last = items.at(-1)?.token ?? "";
  const safe = safeFrom(stream, act.endedAt);
  const deletion = stream.deletions.findLast(({ isOk, endedAt }) => isOk && endedAt < act.beganAt);
  const goneThrough = knownThrough(stream, deletion?.beganAt ?? 0);
  const isKept = (copy: Copy): boolean => copy.at > safe && isYoung(copy, act.endedAtMs);
  const due = stream.copies
    .filter((copy) => goneThrough < copy.token && copy.token <= last && (tokens.has(copy.token) || isKept(copy)))
    .map(({ event }) => event.id);
  const got = items.map(({ event }) => event);
  if (got.join() !== due.join())
    yield {
      rule: "a pull gives what is retained",
      detail: `From ${stream.key} at ${act.beganAtMs} ms: ${got.join()} for ${due.join()}.`,
    };
}
