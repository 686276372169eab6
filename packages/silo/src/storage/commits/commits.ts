import { type CallingTurn, currentScope } from "@quern/core/calls";
import type { Codec, Wire } from "@quern/core/codec";
import { InvalidArgumentError, RecordTooLargeError } from "@quern/core/errors";
import { optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { CommitOptions, Outbox, Table, TableDefinition, TableKey } from "@quern/core/state";
import type { ReminderRecord } from "@quern/core/stores";
import * as v from "valibot";
import type { ActivationHost } from "../../grains/parts/index.ts";
import { type DraftNeeds, OutboxDraft } from "../outbox/index.ts";
import { type Attempt, Requests, type Verdict } from "../receipts/index.ts";
import {
  Amendment,
  openSection,
  type SectionKeeper,
  type StateRecord,
  type StorageProvider,
  statesKeptBy,
} from "../state/index.ts";
import { openTable } from "../tables/index.ts";
import { Bookkeeper, type BookkeeperNeeds } from "./bookkeeper.ts";
import { type CommitSection, hasDuties, sectionOf } from "./section.ts";
import type { WakeUpPayload } from "./wake-up.ts";

export interface CommitNeeds extends BookkeeperNeeds {
  readonly codec: Codec;
  readonly drafting: DraftNeeds;
  codeOf(grainType: string): number;
  isStateless(grainType: string): boolean;
  storageFor(grainType: string, provider: string): StorageProvider;
  /** The error for a grain that sends messages where there is no reminder provider. */
  missingReminders(grainType: string): Error;
}

/** A loop that a keyed call has left running would otherwise grow that call's receipt for ever. */
const MAX_LATE_COMMITS = 100;

const commitOptions = optionsObject({
  id: v.optional(v.union([v.string(), v.number()], "must be a string or a number")),
});
const ignore = (): void => {};

type Change<T, Result> = (value: T, outbox: Outbox) => Result;

interface Recording {
  readonly attempt: Attempt;
  readonly verdict: Verdict & { is: "new" };
}

/** Serves `state.commit` and `state.table` for one silo. */
export class Commits implements SectionKeeper {
  readonly requests: Requests;
  readonly #needs: CommitNeeds;
  /** The states whose last commit was not stored, or may not have been, each with the turn that made it. */
  readonly #failed = new WeakMap<object, CallingTurn | undefined>();
  /** The state whose commit's function is running. */
  #changing: StateRecord<unknown> | undefined;

  constructor(needs: CommitNeeds) {
    const { clock, codec } = needs;
    this.#needs = needs;
    this.requests = new Requests({
      clock,
      codec,
      codeOf: (grainType) => needs.codeOf(grainType),
      statesOf: (host) => statesKeptBy(host, this),
      ledgerOf: (state) => this.#bookkeeperOf(state).ledger,
    });
  }

  table<Key extends TableKey, Value>(
    state: StateRecord<unknown>,
    definition: TableDefinition<Key, Value>,
  ): Table<Key, Value> {
    return openTable(state, definition);
  }

  afterRead(state: StateRecord<unknown>, reading: Promise<void>): Promise<void> {
    return this.requests.afterRead(state, reading);
  }

  onLoaded(state: StateRecord<unknown>): void {
    this.#bookkeeperOf(state).onLoaded();
  }

  beforeWrite(state: StateRecord<unknown>, section: Wire): Promise<void> | undefined {
    return hasDuties(sectionOf(section)) ? this.#bookkeeperOf(state).wakeUp?.arm() : undefined;
  }

  onWritten(state: StateRecord<unknown>, section: Wire): void {
    this.#bookkeeperOf(state).onWritten(sectionOf(section));
  }

  /** A tick of a `WAKE_UP` reminder. Reading a state starts its work, so this only asks whether that is done. */
  async onWakeUp(host: ActivationHost, record: ReminderRecord, payload: WakeUpPayload | undefined): Promise<void> {
    const named = payload && openSection(host, this.#needs.storageFor(host.grainType, payload[0]), payload[1], this);
    if (named?.isLoaded === false) await named.read();
    const states = named === undefined ? statesKeptBy(host, this) : [named];
    for (const state of states) {
      await state.finish();
      // Another worker may have written since this one did.
      const mustFence = !state.hasFencedOthers || this.#needs.isStateless(host.grainType);
      if (mustFence && !state.isBusy && !hasDuties(sectionOf(state.section))) await state.touch();
      await state.finish();
    }
    if (!states.every((state) => this.#bookkeeperOf(state).isAtRest)) return;
    await (named === undefined
      ? this.#needs.reminders?.remove(host, record)
      : this.#bookkeeperOf(named).wakeUp?.disarm(record));
  }

  /** To be awaited before anything else touches the grain's reminders. */
  settleReminders(host: ActivationHost): Promise<void> | undefined {
    const settling = host.parts.flatMap((part) => (part instanceof Bookkeeper ? (part.settleReminders() ?? []) : []));
    return settling.length === 0 ? undefined : Promise.all(settling).then(() => {});
  }

  commit<T, Result>(state: StateRecord<T>, change: Change<T, Result>, options?: CommitOptions): Promise<Result> {
    const committing = this.#commit(state, change, options);
    // As with a write, the grain need not await it.
    committing.catch(ignore);
    return committing;
  }

  async #commit<T, Result>(
    state: StateRecord<T>,
    change: Change<T, Result>,
    options: CommitOptions | undefined,
  ): Promise<Result> {
    if (typeof change !== "function")
      throw new InvalidArgumentError("commit takes a function, as in commit((value) => value.count++).");
    if (this.#changing === state)
      throw new InvalidArgumentError("A commit's function cannot commit to the same state. Make both changes in it.");
    const id = options && parseOptions("a commit", commitOptions, options, InvalidArgumentError).id?.toString();
    // Throws unless the state has been read.
    void state.current;
    // Or this one would store the failed commit's change too, beside the retry that it may be.
    // Not for an interleaved turn, which may have seen that change and would answer with it.
    if (state.host.isInDoubt && this.#failed.has(state) && this.#failed.get(state) === currentScope()?.turn)
      await state.read();
    this.#failed.delete(state);
    const request = this.requests.current(state.host);
    const attempt = request?.attemptOn(state);
    if (request === undefined || attempt === undefined || (request.hasEnded && attempt.count >= MAX_LATE_COMMITS))
      return this.#apply(state, change, undefined);
    attempt.hold();
    try {
      for (let loading = attempt.load(); loading !== undefined; loading = attempt.load()) await loading;
      if (attempt.isObsolete) {
        state.rows.dropOwnStaged();
        throw request.stopAsObsolete();
      }
      const verdict = attempt.judge(change, id, request.hasEnded);
      return verdict.is === "new"
        ? this.#apply(state, change, { attempt, verdict })
        : this.#repeat(state, verdict.result as Result);
    } finally {
      attempt.release();
    }
  }

  async #repeat<Result>(state: StateRecord<unknown>, result: Result): Promise<Result> {
    // What the handler has put before this commit was stored with it the first time.
    state.rows.dropOwnStaged();
    // The first attempt may be an interleaved turn whose write has not ended, or has failed.
    if (state.isBusy || state.host.isInDoubt) await state.replaceSection(state.section);
    return result;
  }

  async #apply<T, Result>(
    state: StateRecord<T>,
    change: Change<T, Result>,
    recording: Recording | undefined,
  ): Promise<Result> {
    const draft = new OutboxDraft(this.#needs.drafting, state.host);
    let begun: { readonly result: Result; readonly written: Promise<void> };
    try {
      begun = state.rows.undoing(() => this.#begin(state, change, draft, recording));
    } catch (error) {
      // Rows that were put before it would make every later write too large as well.
      if (error instanceof RecordTooLargeError && state.rows.staged.size > 0) state.refuse(error);
      throw error;
    }
    try {
      await begun.written;
    } catch (error) {
      this.#failed.set(state, currentScope()?.turn);
      throw error;
    }
    if (draft.reminders.length > 0) await this.#bookkeeperOf(state).applyReminders();
    return begun.result;
  }

  #begin<T, Result>(
    state: StateRecord<T>,
    change: Change<T, Result>,
    draft: OutboxDraft,
    recording: Recording | undefined,
  ): { readonly result: Result; readonly written: Promise<void> } {
    const { codec, reminders } = this.#needs;
    const { value, result } = this.#run(state, change, draft);
    if (recording?.verdict.refusal !== undefined) throw recording.verdict.refusal;
    if (!draft.isEmpty && reminders === undefined) throw this.#needs.missingReminders(state.host.grainType);
    const amendment = new Amendment<CommitSection>(state, state.rows.staged.size);
    recording?.attempt.record(amendment, recording.verdict, value, codec.capture(result, "result"));
    if (state.section !== undefined || !draft.isEmpty) this.#bookkeeperOf(state).amend(amendment, draft);
    return { result, written: amendment.writeWith(value) };
  }

  #run<T, Result>(state: StateRecord<T>, change: Change<T, Result>, draft: OutboxDraft): { value: T; result: Result } {
    const before = state.current;
    const isPrimitive = typeof before !== "object" || before === null;
    const next = { value: this.#needs.codec.copy(before, "value"), exists: state.hasValue };
    const outer = this.#changing;
    const { lens, looks } = state;
    let result: Result;
    this.#changing = state;
    // A primitive cannot be changed in place, so its function assigns the state's value.
    if (isPrimitive) state.lens = () => next;
    try {
      result = change(next.value, draft);
    } finally {
      [this.#changing, state.lens] = [outer, lens];
      draft.seal();
    }
    if (result instanceof Promise) {
      result.catch(() => {});
      throw new InvalidArgumentError(
        "The function of a commit must be synchronous. Await what it needs before the commit.",
      );
    }
    if (isPrimitive && state.looks === looks && draft.isEmpty && state.rows.staged.size === 0) {
      throw new InvalidArgumentError(
        `The state "${state.name}" holds a primitive value, which a commit's function cannot change in place. ` +
          "Keep it in an object, or assign the state's value inside the function.",
      );
    }
    return { value: next.value, result };
  }

  #bookkeeperOf(state: StateRecord<unknown>): Bookkeeper {
    const { host } = state;
    let found = host.parts.find((part): part is Bookkeeper => part instanceof Bookkeeper && part.state === state);
    if (found === undefined) host.attach((found = new Bookkeeper(this.#needs, state)));
    return found;
  }
}
