import * as v from "valibot";
import { checkName, functionOption, integerOption, optionsObject, parseOptions } from "../option-parsing/index.ts";

/** What `defineJournal` takes. */
export interface JournalOptions<State, Event> {
  readonly initial: () => State;
  /** Gives the next state, and changes neither argument. If it throws, the event is not stored. */
  readonly apply: (state: State, event: Event) => State;
  /** How many events lie between snapshots; default 100. */
  readonly snapshotEvery?: number;
  /** Raise it when the state's shape or `apply` changes: other snapshots are then rebuilt from the log. Default 1. */
  readonly snapshotVersion?: number;
  /** One function for each change in the shape of events, oldest first. Each gets what the one before it gave. */
  readonly eventMigrations?: readonly ((event: never) => unknown)[];
  /** Deletes the events that a snapshot includes. The state can then never be rebuilt. Default false. */
  readonly truncate?: boolean;
}

/** An event-sourced state. Make one with `defineJournal`, and open it with `context.journal`. */
export interface JournalDefinition<State, Event> extends Required<JournalOptions<State, Event>> {
  readonly name: string;
}

/** A range of events. They are numbered from 1, and both ends are included. */
export interface EventRange {
  /** Default: the first that is kept. */
  readonly from?: number;
  /** Default: the last. */
  readonly to?: number;
}

/** One activation's view of a log of events. */
export interface Journal<State, Event> {
  /** The result of the events that are durable. Do not change it. */
  readonly state: State;
  /** The number of the last event, or 0. */
  readonly version: number;
  /** Stores all of up to 99 events, or none, unless someone else has appended. */
  append(...events: Event[]): Promise<void>;
  /** Await it for a list, or loop over it with `for await` to hold one page at a time. */
  events(range?: EventRange): PromiseLike<Event[]> & AsyncIterable<Event>;
}

const journalOptions = optionsObject({
  initial: functionOption(),
  apply: functionOption(),
  snapshotEvery: v.optional(integerOption(1), 100),
  snapshotVersion: v.optional(integerOption(1), 1),
  eventMigrations: v.optional(v.array(functionOption()), []),
  truncate: v.optional(v.boolean(), false),
});

/** Declares a journal. */
export function defineJournal<State, Event>(
  name: string,
  options: JournalOptions<State, Event>,
): JournalDefinition<State, Event> {
  checkName("journal", name);
  return Object.freeze({
    name,
    ...parseOptions(`the journal "${name}"`, journalOptions, options),
  }) as JournalDefinition<State, Event>;
}
