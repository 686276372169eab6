import { aborted, abortedForGood, LOST_LOCK, TransactionScope } from "@quern/client/features/transactions";
import { currentScope } from "@quern/core/calls";
import type { Codec } from "@quern/core/codec";
import type { Random } from "@quern/core/environment";
import { InvalidArgumentError, messageOf, TransactionModeError } from "@quern/core/errors";
import type { TransactionalState } from "@quern/core/transactions";
import { CallTurn } from "../../grains/activations/index.ts";
import type { ActivationPart } from "../../grains/parts/index.ts";
import type { StateRecord } from "../state/index.ts";
import { Errands } from "./errands.ts";
import { type Hold, Lock, type LockNeeds } from "./lock.ts";
import { packParticipant, type ParticipantAddress, type ParticipantId } from "./participant-id.ts";
import { mayPrepare, type Touch, type Verdict, verdictOf } from "./protocol.ts";
import { packSection, type TransactionSection, unpackSection } from "./section.ts";
import type { SendStep, Steps } from "./steps.ts";

export interface ParticipantNeeds extends LockNeeds {
  readonly random: Random;
  readonly codec: Codec;
  readonly send: SendStep;
}

interface Work<T> {
  readonly hold: string;
  accesses: number;
  draft: { value: T } | undefined;
}

const ASK_AFTER_MS = 1_000;
const TIDY_AFTER_MS = 500;

/** One transactional state of one activation. If a write of it fails, the activation is retired, and the next recovers. */
export class Participant<T> implements TransactionalState<T>, Steps, ActivationPart {
  readonly address: ParticipantAddress;
  readonly #id: ParticipantId;
  readonly #needs: ParticipantNeeds;
  readonly #record: StateRecord<T>;
  readonly #lock: Lock;
  readonly #work = new WeakMap<Hold, Work<T>>();
  readonly #confirmed = new Set<string>();
  readonly #errands: Errands;
  #durable: TransactionSection = { decided: [] };
  #fenced: Promise<void> | undefined;
  #lastWrite: Promise<void> = Promise.resolve();
  #isTidying = false;
  #cancelAsking: (() => void) | undefined;

  constructor(needs: ParticipantNeeds, address: ParticipantAddress, record: StateRecord<T>) {
    this.address = address;
    this.#id = packParticipant(address);
    this.#needs = needs;
    this.#record = record;
    this.#lock = new Lock(needs, () => `the state "${address.name}" of ${record.host.label}`);
    this.#errands = new Errands(needs, (err) =>
      record.host.log.warn({ err, state: address.name }, "A transaction cannot be settled yet, and is tried further"),
    );
  }

  read<Result>(reader: (value: T) => Result): Promise<Result> {
    return this.#access(false, (work) => reader(this.#copy((work.draft ?? this.#record).value)));
  }

  update<Result>(change: (value: T) => Result): Promise<Result> {
    return this.#access(true, (work) => {
      const { value } = (work.draft ??= { value: this.#copy(this.#record.value) });
      if (typeof value === "object" && value !== null) return change(value);
      const { name } = this.address;
      throw new InvalidArgumentError(
        `update cannot change the state "${name}": its value is ${value === null ? "null" : `of type ${typeof value}`}, ` +
          `and only an object can be changed in place. Wrap it, as in defineState("${name}", () => ({ value: 0 })).`,
      );
    });
  }

  /** Takes up what an earlier activation left unfinished. */
  start(): void {
    const { prepared, decided } = (this.#durable = this.#section);
    if (prepared !== undefined) {
      (this.#lock.acquire({ transaction: prepared.transaction, isExclusive: true }) as Hold).isPinned = true;
      this.#errands.run(() => this.#resolve(prepared.transaction.id));
    }
    for (const { transactionId, writers } of decided) this.#tellWriters(transactionId, writers);
  }

  /** Others wait for what this state knows, so a grain that cannot activate still settles what it can. */
  beforeFailure(): Promise<void> {
    return this.#errands.underWay(() => this.#lastWrite);
  }

  /** Without a manager, this state was only read: it confirms that it was held throughout, and lets go. */
  async prepare(
    transactionId: string,
    touch: Touch,
    manager: ParticipantId | undefined,
    isGivingUp?: true,
  ): Promise<boolean> {
    const pinned = this.#pin(transactionId, touch, isGivingUp);
    if (pinned === undefined) return false;
    const { hold, work } = pinned;
    if (manager === undefined || work.draft === undefined) this.#lock.release(transactionId);
    else {
      const value = this.#orRelease(transactionId, () => this.#record.encodeValue((work.draft as { value: T }).value));
      const transaction = { id: transactionId, beganAt: hold.transaction.beganAt };
      await this.#write({ ...this.#section, prepared: { transaction, manager, value } });
      this.#cancelAsking = this.#errands.runLater(ASK_AFTER_MS, () => this.#resolve(transactionId));
    }
    return true;
  }

  /** The transaction has committed if, and only if, this write lands. */
  async decide(transactionId: string, touch: Touch, writers: readonly ParticipantId[]): Promise<boolean> {
    const work = this.#pin(transactionId, touch)?.work;
    if (work === undefined) return false;
    const { decided } = this.#section;
    await this.#orRelease(transactionId, () =>
      this.#write(
        { decided: writers.length === 0 ? decided : [...decided, { transactionId, writers }] },
        { value: this.#copy((work.draft ?? this.#record).value) },
      ),
    );
    this.#lock.release(transactionId);
    if (writers.length > 0) this.#tellWriters(transactionId, writers);
    return true;
  }

  /** Resolves once the manager may forget the transaction. Until then its record backs the value, so the lock can go first. */
  confirm(transactionId: string): Promise<void> {
    const { prepared, ...rest } = this.#section;
    if (prepared?.transaction.id !== transactionId) return this.#proveCurrent();
    this.#cancelAsking?.();
    const written = this.#write(rest, { value: this.#record.decodeValue(prepared.value) });
    this.#lock.release(transactionId);
    return written;
  }

  abort(transactionId: string, late?: Touch): void {
    if (late !== undefined) return this.#withdraw(transactionId, late);
    const { prepared, ...rest } = this.#section;
    if (prepared?.transaction.id === transactionId) this.#write(rest).catch(() => {});
    // A pinned hold that has not prepared is being decided.
    else if (this.#lock.holdOf(transactionId)?.isPinned) return;
    this.#lock.release(transactionId);
  }

  async verdict(transactionId: string): Promise<Verdict> {
    const known = (): Verdict =>
      verdictOf(this.#durable, transactionId, this.#lock.holdOf(transactionId) !== undefined);
    this.#lock.revokeOrphans();
    await (known() === "aborted" ? this.#proveCurrent() : this.#fence());
    return known();
  }

  stop(): void {
    this.#errands.stop();
    this.#lock.close("one of its grains was deactivated.");
  }

  get #section(): TransactionSection {
    return unpackSection(this.#record.section);
  }

  #copy(value: T): T {
    return this.#needs.codec.copy(value, `${this.address.name}.value`);
  }

  #access<Result>(writes: boolean, use: (work: Work<T>) => Result): Promise<Result> {
    const { ambient, turn } = currentScope() ?? {};
    if (!(ambient instanceof TransactionScope)) {
      const remedy = 'Give the method a transaction mode in its contract, such as { transaction: "createOrJoin" }.';
      return Promise.reject(
        new TransactionModeError(`The state "${this.address.name}" was used outside a transaction. ${remedy}`),
      );
    }
    const scope = ambient as TransactionScope<Touch>;
    return scope.track(async () => {
      await this.#fence();
      // Most reads are followed by an update, and two such transactions that shared the lock would deadlock.
      const isReadOnly = turn instanceof CallTurn && turn.binding.method.options.readOnly === true;
      const isExclusive = writes || !isReadOnly;
      const hold = await this.#lock.acquire({ transaction: scope.transaction, isExclusive, turn });
      if (hold.isPinned || this.#lock.holdOf(scope.transaction.id) !== hold) throw aborted(LOST_LOCK);
      const work = this.#work.get(hold) ?? {
        hold: this.#needs.random.id(),
        accesses: 0,
        draft: undefined,
      };
      this.#work.set(hold, work);
      work.accesses++;
      scope.touch({ touched: [{ participant: this.#id, hold: work.hold, accesses: 1, wrote: writes }] });
      const result = use(work);
      if (!(result instanceof Promise)) return result;
      result.catch(() => {});
      throw new InvalidArgumentError(
        "The function of a read or update must be synchronous. Await what it needs before.",
      );
    });
  }

  /** Late work has doomed its transaction, so what it changed can stay in the draft. */
  #withdraw(transactionId: string, late: Touch): void {
    const hold = this.#lock.holdOf(transactionId);
    const work = hold && this.#work.get(hold);
    if (work?.hold !== late.hold || hold?.isPinned) return;
    work.accesses -= late.accesses;
    if (work.accesses <= 0) this.#lock.release(transactionId);
  }

  #pin(
    transactionId: string,
    touch: Touch,
    isGivingUp?: true,
  ): { readonly hold: Hold; readonly work: Work<T> } | undefined {
    const hold = this.#lock.holdOf(transactionId);
    const work = hold && this.#work.get(hold);
    if (hold?.isPinned) return undefined;
    if (hold === undefined || !(isGivingUp ? work?.hold === touch.hold : mayPrepare(work, touch))) {
      this.#lock.release(transactionId);
      return undefined;
    }
    hold.isPinned = true;
    return { hold, work: work as Work<T> };
  }

  /** For a value that is refused at once, before anything is written. */
  #orRelease<Result>(transactionId: string, encode: () => Result): Result {
    try {
      return encode();
    } catch (cause) {
      this.#lock.release(transactionId);
      throw abortedForGood(messageOf(cause), cause);
    }
  }

  /** A write of an earlier activation may still be on its way. Once this one has written, that one cannot land. */
  #fence(): Promise<void> {
    return (this.#fenced ??= this.#write(this.#section));
  }

  /** That the record lacks something is known only by its etag: another activation may have written since the fence. */
  #proveCurrent(): Promise<void> {
    const written = this.#write(this.#section);
    this.#fenced ??= written;
    return written;
  }

  #write({ prepared, decided }: TransactionSection, next?: { readonly value: T }): Promise<void> {
    const section = {
      prepared,
      decided: decided.filter(({ transactionId }) => !this.#confirmed.has(transactionId)),
    };
    const stored = packSection(section);
    const before = this.#lastWrite;
    const writing = next === undefined ? this.#record.replaceSection(stored) : this.#record.replace(next.value, stored);
    this.#confirmed.clear();
    // After one failure nothing here counts as done, even if a later write carries its effect along.
    this.#lastWrite = Promise.all([before, writing]).then(() => void (this.#durable = section));
    this.#lastWrite.catch(() => this.#record.host.deactivate("storage-failure"));
    return this.#lastWrite;
  }

  async #resolve(transactionId: string): Promise<boolean> {
    const { prepared } = this.#section;
    if (prepared?.transaction.id !== transactionId) return true;
    const verdict = await this.#needs.send(prepared.manager, "verdict", transactionId);
    if (this.#errands.isStopped) return true;
    if (verdict === "committed") await this.confirm(transactionId);
    else if (verdict === "aborted") this.abort(transactionId);
    return verdict !== "undecided";
  }

  #tellWriters(transactionId: string, writers: readonly ParticipantId[]): void {
    const untold = new Set(writers);
    this.#errands.run(() => this.#confirmAll(transactionId, untold));
  }

  async #confirmAll(transactionId: string, untold: Set<ParticipantId>): Promise<boolean> {
    const { send } = this.#needs;
    await Promise.all(
      Array.from(untold, (writer) => send(writer, "confirm", transactionId).then(() => untold.delete(writer))),
    );
    this.#confirmed.add(transactionId);
    if (this.#isTidying) return true;
    this.#isTidying = true;
    // A busy state drops the record with its next write.
    this.#errands.runLater(TIDY_AFTER_MS, async () => {
      this.#isTidying = false;
      if (this.#confirmed.size > 0) await this.#write(this.#section);
      return true;
    });
    return true;
  }
}
