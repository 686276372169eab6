import { currentScope } from "@quern/core/calls";
import type { Codec, Wire } from "@quern/core/codec";
import type { Clock, Random } from "@quern/core/environment";
import { IdempotencyKeyError, InvalidArgumentError } from "@quern/core/errors";
import type { Outbox } from "@quern/core/state";
import type { ReminderRecord } from "@quern/core/stores";
import { CallTurn, overloaded } from "../../grains/activations/index.ts";
import type { ActivationHost } from "../../grains/parts/index.ts";
import type { SectionKeeper, StateRecord } from "../state/index.ts";
import { Courier, type CourierNeeds } from "./courier.ts";
import { deliver, type DeliveryNeeds } from "./deliver.ts";
import { type StoredMessage, unpackSequence } from "./message.ts";
import { type DraftNeeds, OutboxDraft } from "./outbox-draft.ts";
import { findRemembered, type Identity, type KeyLimits, type Remembered, remember } from "./remembered-keys.ts";
import { type CommitSection, sectionOf } from "./section.ts";
import { WakeUp, type WakeUpReminders } from "./wake-up.ts";

export interface CommitNeeds {
  readonly clock: Clock;
  readonly random: Random;
  readonly codec: Codec;
  readonly idempotency: KeyLimits;
  readonly drafting: DraftNeeds;
  readonly delivery: DeliveryNeeds;
  readonly reminders: WakeUpReminders;
}

const MAX_OUTBOX_MESSAGES = 10_000;

/** Serves `state.commit` for one silo. */
export class Commits implements SectionKeeper {
  readonly #needs: CommitNeeds;
  readonly #courierNeeds: CourierNeeds;
  /** How often each request has committed to each state: its second commit is no repeat of its first. */
  readonly #counts = new WeakMap<object, Map<object, number>>();
  readonly #underWay = new WeakMap<object, Promise<unknown>>();

  constructor(needs: CommitNeeds) {
    const { clock, random, delivery } = needs;
    this.#needs = needs;
    this.#courierNeeds = { clock, random, deliver: (message, sender) => deliver(delivery, message, sender) };
  }

  /** A tick of the `WAKE_UP` reminder. Activating the grain has started its couriers, so it only asks if they are done. */
  async onWakeUp(host: ActivationHost, record: ReminderRecord): Promise<void> {
    const hasMessages = (part: unknown): boolean =>
      part instanceof Courier && (sectionOf(part.state.section).outbox?.length ?? 0) > 0;
    if (!host.parts.some(hasMessages) && !host.isInDoubt) await this.#wakeUpOf(host).disarm(record);
  }

  onDurable(state: StateRecord<unknown>, wire: Wire): void {
    const section = sectionOf(wire);
    if (section.outbox !== undefined) this.#courierOf(state).take(section);
  }

  async commit<T, Result>(state: StateRecord<T>, change: (value: T, outbox: Outbox) => Result): Promise<Result> {
    const identity = this.#identify(state);
    // A commit that is waiting for its wake-up has read the value, and has not replaced it yet.
    for (let earlier = this.#underWay.get(state); earlier !== undefined; earlier = this.#underWay.get(state))
      await earlier;
    const { codec, clock, drafting } = this.#needs;
    const known = identity && this.#recall(sectionOf(state.section), identity);
    if (known !== undefined) {
      // The first attempt may be an interleaved turn whose write has not ended, or has failed.
      if (state.isBusy || state.host.isInDoubt) await state.replaceSection(state.section);
      return codec.restore(codec.duplicate(known.result)) as Result;
    }
    const value = codec.copy(state.value, "value");
    const draft = new OutboxDraft(drafting);
    const result = change(value, draft);
    const messages = draft.seal(sectionOf(state.section).sent ?? 0);
    if (result instanceof Promise) {
      result.catch(() => {});
      throw new InvalidArgumentError(
        "The function of a commit must be synchronous. Await what it needs before the commit.",
      );
    }
    const remembered: Remembered | undefined = identity && {
      key: identity.key,
      proof: identity.proof,
      result: codec.capture(result, "result"),
      rememberedAt: clock.wallTime(),
    };
    const store = (): Promise<void> => state.replace(value, this.#nextSection(state, remembered, messages));
    await (messages.length === 0 ? store() : this.#withWakeUp(state, store));
    return result;
  }

  #identify(state: object): Identity | undefined {
    const turn = currentScope()?.turn;
    const headers = turn?.headers;
    if (headers?.idempotencyKey === undefined) return undefined;
    const counts = this.#counts.get(headers) ?? new Map<object, number>();
    const count = (counts.get(state) ?? 0) + 1;
    this.#counts.set(headers, counts.set(state, count));
    const sequence = unpackSequence(headers.sequence);
    // The first character keeps callers' keys apart from senders' names.
    if (sequence !== undefined) return { key: `s${count} ${sequence.sender}`, proof: sequence.number };
    const fingerprint = turn instanceof CallTurn ? turn.fingerprint : undefined;
    return { key: `k${count} ${headers.idempotencyKey}`, proof: fingerprint ?? "" };
  }

  #recall({ keys }: CommitSection, { key, proof }: Identity): { readonly result: Wire } | undefined {
    const { clock, idempotency } = this.#needs;
    const known = findRemembered(keys ?? [], key);
    if (known === undefined || known.rememberedAt <= clock.wallTime() - idempotency.windowMs) return undefined;
    if (known.proof === proof) return known;
    if (typeof proof === "number") return proof < (known.proof as number) ? { result: undefined } : undefined;
    throw new IdempotencyKeyError(
      "This idempotency key was used with another method, other arguments or another caller. Use a new key for a new request.",
    );
  }

  #nextSection(
    state: StateRecord<unknown>,
    remembered: Remembered | undefined,
    messages: readonly StoredMessage[],
  ): Wire {
    const { idempotency, random } = this.#needs;
    let section = state.section as CommitSection | undefined;
    if (remembered !== undefined)
      section = { ...section, keys: remember(section?.keys ?? [], remembered, idempotency) };
    if (messages.length === 0 && section?.outbox === undefined) return section;
    const outbox = [...this.#courierOf(state).undelivered, ...messages];
    if (messages.length > 0 && outbox.length > MAX_OUTBOX_MESSAGES)
      throw overloaded(`An outbox holds at most ${MAX_OUTBOX_MESSAGES} undelivered messages.`);
    const sender = section?.sender ?? random.id().slice(0, 20);
    return { ...section, sender, sent: (section?.sent ?? 0) + messages.length, outbox } satisfies CommitSection;
  }

  async #withWakeUp(state: StateRecord<unknown>, store: () => Promise<void>): Promise<void> {
    const wakeUp = this.#wakeUpOf(state.host);
    wakeUp.holds++;
    const stored = wakeUp.arm().then(() => ({ written: store() }));
    const release = (): void => {
      wakeUp.holds--;
      this.#underWay.delete(state);
    };
    this.#underWay.set(state, stored.then(release, release));
    await (await stored).written;
  }

  #courierOf(state: StateRecord<unknown>): Courier {
    let courier = state.host.parts.find((part): part is Courier => part instanceof Courier && part.state === state);
    if (courier === undefined) state.host.attach((courier = new Courier(this.#courierNeeds, state)));
    return courier;
  }

  #wakeUpOf(host: ActivationHost): WakeUp {
    let wakeUp = host.parts.find((part): part is WakeUp => part instanceof WakeUp);
    if (wakeUp === undefined) host.attach((wakeUp = new WakeUp(host, this.#needs.reminders)));
    return wakeUp;
  }
}
