import type { Act, Copy, StreamStory, Subscriber } from "./chronicle.ts";

/** A time in which one subscription was certainly in force. */
export interface Spell {
  readonly from: number;
  /** Infinity if it lasted. */
  readonly until: number;
  /** The first copies of the events that it must get if it lasts, in the log's order. */
  readonly owed: readonly Copy[];
}

/** Whether retention must still have kept it at that time. */
export type IsYoung = (copy: Copy, atMs: number) => boolean;

/** An unsubscription waits this long for a grain that cannot be reached. */
const RECALL_MS = 5_000;

/** What is stored after this is safe from the deletions that had begun by then. */
export function safeFrom({ deletions }: StreamStory, at: number): number {
  return Math.max(0, ...deletions.filter(({ beganAt }) => beganAt < at).map(({ endedAt }) => endedAt));
}

function endingsOf({ acts, stream }: Subscriber): Act[] {
  return [...acts.filter(({ is }) => is === "unsubscribe"), ...stream.deletions];
}

/** The subscriptions that may be in force at that time, or that may still have a delivery on its way. */
export function liveAt(subscriber: Subscriber, at: number): Act[] {
  const sure = endingsOf(subscriber).filter(
    ({ isOk, endedAt, endedAtMs, beganAtMs }) => isOk && endedAt < at && endedAtMs - beganAtMs < RECALL_MS,
  );
  return subscriber.acts.filter(
    ({ is, beganAt, endedAt }) => is === "subscribe" && beganAt < at && !sure.some((end) => end.beganAt > endedAt),
  );
}

export function spellsOf(subscriber: Subscriber, isYoung: IsYoung): Spell[] {
  const { stream, acts } = subscriber;
  const firsts = stream.copies.filter((copy) => copy === copy.event.copies[0]);
  const endings = endingsOf(subscriber);
  const endAfter = (at: number): number =>
    Math.min(...endings.filter(({ endedAt }) => endedAt > at).map(({ beganAt }) => beganAt));
  if (subscriber.isImplicit) {
    const starts = [0, ...stream.deletions.map(({ endedAt }) => endedAt)];
    return starts.map((from) => ({ from, until: endAfter(from), owed: firsts.filter(({ at }) => at > from) }));
  }
  return acts
    .filter(({ is, isOk }) => is === "subscribe" && isOk)
    .map((act) => {
      // Subscribing changes nothing for a grain that is subscribed.
      const others = [...liveAt(subscriber, act.beganAt), ...liveAt(subscriber, act.endedAt)];
      const rewinds = act.from !== "now" && others.every((other) => other === act);
      const safe = safeFrom(stream, act.endedAt);
      const isRewound = (copy: Copy): boolean =>
        copy.at > safe && (act.from === "start" ? isYoung(copy, act.endedAtMs) : copy.token > act.from);
      const owed = firsts.filter((copy) => copy.at > act.endedAt || (rewinds && isRewound(copy)));
      return { from: rewinds ? act.beganAt : act.endedAt, until: endAfter(act.beganAt), owed };
    });
}
