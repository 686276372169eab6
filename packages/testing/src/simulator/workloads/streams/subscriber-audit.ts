import type { Violation } from "../../../checkers/index.ts";
import type { WatchedStorage } from "../watched-storage.ts";
import type { Act, Event, Sighting, Subscriber } from "./chronicle.ts";
import { Applied } from "./contracts.ts";
import type { Habits } from "./habits.ts";
import { knownThrough } from "./log-audit.ts";
import { type IsYoung, liveAt, type Spell, safeFrom, spellsOf } from "./spells.ts";

export interface AuditNeeds {
  readonly habits: Habits;
  readonly events: readonly Event[];
  readonly storage: Pick<WatchedStorage, "valueOf">;
  readonly isYoung: IsYoung;
}

/** Judges what one subscriber has got. */
export class SubscriberAudit {
  readonly #needs: AuditNeeds;
  readonly #subscriber: Subscriber;
  readonly #spells: readonly Spell[];
  /** The events that have taken effect. */
  readonly #taken: readonly number[];

  constructor(needs: AuditNeeds, subscriber: Subscriber) {
    const { style, sightings, isImplicit, grainKey } = subscriber;
    this.#needs = needs;
    this.#subscriber = subscriber;
    this.#spells = spellsOf(subscriber, needs.isYoung);
    this.#taken = style.commits
      ? needs.storage.valueOf(isImplicit ? "Implicit" : "Explicit", grainKey, Applied)
      : sightings.filter(({ outcome }) => outcome === "returned").map(({ id }) => id);
  }

  get hasLastingSubscription(): boolean {
    return this.#spells.some(({ until }) => until === Infinity);
  }

  /** The events that it has yet to take, of a subscription that lasted or from a dead letter. */
  get missing(): number[] {
    const { letters, stream } = this.#subscriber;
    const safe = safeFrom(stream, Infinity);
    const owed = this.#spells.flatMap(({ until, owed: copies }) => (until === Infinity ? copies : []));
    const buried = [...letters.listed].filter((id) => (this.#needs.events[id]?.copies[0]?.at ?? 0) > safe);
    const settled = new Set([...this.#taken, ...letters.discarded]);
    return [...new Set([...owed.map(({ event }) => event.id), ...buried])].filter((id) => !settled.has(id));
  }

  /** The first breach of each rule. */
  check(): Violation[] {
    const { name, stream } = this.#subscriber;
    const isLog = !this.#needs.habits.isQueue;
    const inSpells = (find: (spell: Spell, seen: Sighting[]) => string | undefined): string | undefined =>
      this.#spells.map((spell) => find(spell, this.#seenIn(spell))).find((found) => found !== undefined);
    const { missing } = this;
    const found = {
      "a subscription that lasts loses no event": missing.length > 0 && `lacks ${missing.join()}`,
      "a commit applies each event once": this.#appliedTwice(),
      "no handler begins after unsubscribe": this.#unasked(),
      "only refusals make a dead letter": this.#buriedEarly(),
      "a subscriber gets only its own events": isLog && this.#foreign(),
      "a subscriber gets events in order": isLog && inSpells((spell, seen) => this.#overtaking(spell, seen)),
      "gentle faults deliver nothing twice": isLog && inSpells((_, seen) => this.#repeated(seen)),
    };
    return Object.entries(found).flatMap(([rule, what]) =>
      what ? { rule, detail: `${name}, of ${stream.key}, ${what}.` } : [],
    );
  }

  #seenIn({ from, until }: Spell): Sighting[] {
    return this.#subscriber.sightings.filter(({ at, mayBeReplay }) => from < at && at < until && !mayBeReplay);
  }

  #appliedTwice(): string | undefined {
    const { habits, events } = this.#needs;
    if (!this.#subscriber.style.commits) return undefined;
    // A queue gives an event that was published directly again under a new position.
    const promised = this.#taken.filter((id) => !habits.isQueue || events[id]?.origin !== "direct");
    const twice = promised.filter((id, index) => promised.indexOf(id) !== index);
    return twice.length > 0 ? `has applied ${twice.join()} twice` : undefined;
  }

  #unasked(): string | undefined {
    const subscriber = this.#subscriber;
    if (subscriber.isImplicit) return undefined;
    const late = subscriber.sightings.find(
      ({ at, mayBeReplay }) => !mayBeReplay && liveAt(subscriber, at).length === 0,
    );
    return late && `got ${late.id}${late.wasHarmed ? "" : " under gentle faults"}`;
  }

  /** Of another stream, under another token, or from before where it asked to begin. */
  #foreign(): string | undefined {
    const { stream, sightings, acts, isImplicit } = this.#subscriber;
    const ids = new Map(stream.copies.map(({ token, event }) => [token, event.id]));
    const startOf = ({ from, beganAt }: Act): string =>
      from === "start" ? "" : from === "now" ? knownThrough(stream, beganAt) : from;
    const starts = acts.filter(({ is }) => is === "subscribe").map((act) => [act.beganAt, startOf(act)] as const);
    const isAsked = ({ at, token }: Sighting): boolean =>
      isImplicit || starts.some(([beganAt, after]) => beganAt < at && token > after);
    const foreign = sightings.find((sighting) => ids.get(sighting.token) !== sighting.id || !isAsked(sighting));
    return foreign && `got ${foreign.id} at ${foreign.token}`;
  }

  #throwsOn(id: number): number {
    return this.#subscriber.sightings.filter((sighting) => sighting.id === id && sighting.outcome === "threw").length;
  }

  #buriedEarly(): string | undefined {
    const early = [...this.#subscriber.letters.listed].find(
      (id) => this.#throwsOn(id) < this.#needs.habits.maxAttempts,
    );
    return early === undefined ? undefined : `threw ${this.#throwsOn(early)} times on ${early}`;
  }

  /** A deletion may have removed its letter before anyone saw it. */
  #mayBeBuried(id: number): boolean {
    const { letters, stream } = this.#subscriber;
    return letters.listed.has(id) || (stream.deletions.length > 0 && this.#throwsOn(id) > 0);
  }

  /** A batch's events begin together, so one that is in the same batch has not been passed. */
  #overtaking({ owed }: Spell, seen: readonly Sighting[]): string | undefined {
    const doneAt = new Map<number, number>();
    for (const { id, doneAt: at } of this.#subscriber.sightings) doneAt.set(id, Math.min(at, doneAt.get(id) ?? at));
    let next = 0;
    for (const sighting of seen.filter((each) => each.doneAt < Infinity).sort((a, b) => a.doneAt - b.doneAt)) {
      for (let copy = owed[next]; copy !== undefined && copy.token < sighting.token; copy = owed[++next]) {
        const { id } = copy.event;
        if ((doneAt.get(id) ?? Infinity) > sighting.doneAt && !this.#mayBeBuried(id))
          return `took ${sighting.id} before ${id}`;
      }
    }
    return undefined;
  }

  #repeated(seen: readonly Sighting[]): string | undefined {
    const handled = new Set<number>();
    for (const { id, wasHarmed, outcome } of seen) {
      if (handled.has(id) && !wasHarmed) return `got ${id} again`;
      if (outcome === "returned") handled.add(id);
    }
    return undefined;
  }
}
