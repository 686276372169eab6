import type { Clock, Random } from "@quern/core/environment";
import { messageOf } from "@quern/core/errors";
import { overloaded } from "../../grains/activations/index.ts";
import { Amendment, type StateRecord } from "../state/index.ts";
import { type DeliveryNeeds, deliver } from "./deliver.ts";
import { Lanes } from "./lanes.ts";
import { HEAR_OF_LETTER, KEEP_LETTER, LETTERS_GRAIN, letterTo, type StoredLetter } from "./letter.ts";
import { type DraftMessage, type Message, packMessage, receiverOf } from "./message.ts";
import {
  bytesOfMessages,
  countMessages,
  type MessageStub,
  type OutboxSection,
  outboxOf,
  removeMessages,
  rewriteMessage,
  shouldSpill,
  spillMessages,
} from "./stored-outbox.ts";

export interface CourierNeeds extends DeliveryNeeds {
  readonly clock: Clock;
  readonly random: Random;
  readonly retryForMs: number;
  maySpill(state: StateRecord<unknown>): boolean;
}

const LIMITS = { inRecord: 10_000, messages: 1_000_000, receivers: 100_000, bytes: 256 * 1024 * 1024 };
const LONGEST_PAUSE_MS = 60_000;
const MANY_DELIVERED = 1_000;
const ERROR_CHARACTERS = 500;
/** An activation that has been asked to end waits for the deliveries that begin within this. */
const LAST_CALL_MS = 1_000;

function stubOf(message: Message): MessageStub {
  return { number: message.number, receiver: receiverOf(message), size: message.bytes.length };
}

/** Sends the durable messages of one state: in order for each receiver, until each is taken or is a dead letter. */
export class Courier {
  /** Deliveries that the activation should not end under, since their handlers would run again. */
  readonly open: Set<{ isRunning: boolean }> = new Set();
  readonly #needs: CourierNeeds;
  readonly #state: StateRecord<unknown>;
  readonly #onNews: () => void;
  readonly #stopping = new AbortController();
  readonly #lanes: Lanes;
  /** What the state's next write is to record. */
  readonly #delivered = new Map<number, MessageStub>();
  readonly #refused = new Map<number, Message>();
  /** Taken by the state, and not yet durable. */
  #unwritten: Message[] = [];
  #lastCallAt: number | undefined;

  /** Make it when the state's outbox is as it is stored. */
  constructor(needs: CourierNeeds, state: StateRecord<unknown>, onNews: () => void) {
    const { clock, random } = needs;
    this.#needs = needs;
    this.#state = state;
    this.#onNews = onNews;
    this.#lanes = new Lanes({
      state,
      clock,
      random,
      signal: this.#stopping.signal,
      carry: (message) => this.#carry(message),
    });
  }

  get hasNews(): boolean {
    return this.#delivered.size + this.#refused.size > 0 || this.hasBacklog;
  }

  /** More than one write can carry. */
  get hasBacklog(): boolean {
    const mustSpill = shouldSpill(outboxOf(this.#state)) && this.#needs.maySpill(this.#state);
    return (
      mustSpill || (this.#state.rowRoom > 0 && this.#delivered.size > Math.min(this.#state.rowRoom, MANY_DELIVERED))
    );
  }

  /** Adds the news and a commit's messages to a write. */
  amend(amendment: Amendment<OutboxSection>, drafts: readonly DraftMessage[] = []): void {
    const removed = removeMessages(amendment, this.#delivered);
    const noted = [...this.#refused.values()].filter((message) => rewriteMessage(amendment, message));
    amendment.whenTaken(() => {
      for (const { number } of removed) this.#delivered.delete(number);
      for (const { number } of noted) this.#refused.delete(number);
    });
    if (drafts.length > 0) {
      this.#add(amendment, drafts);
      this.#checkLimits(amendment.section, drafts);
    }
    if (this.#needs.maySpill(this.#state)) spillMessages(amendment);
  }

  onWritten({ sent = 0 }: OutboxSection): void {
    if (this.#unwritten.length === 0) return;
    const durable = this.#unwritten.filter(({ number }) => number <= sent);
    this.#unwritten = this.#unwritten.slice(durable.length);
    for (const message of durable) this.#lanes.offer(message);
  }

  stop(): void {
    this.#stopping.abort();
  }

  #add(amendment: Amendment<OutboxSection>, drafts: readonly DraftMessage[]): void {
    const { section } = amendment;
    const { sent = 0, sender = this.#needs.random.id().slice(0, 20), outbox = [] } = section;
    const messages = drafts.map(({ target, bytes }, index) => ({ number: sent + index + 1, target, bytes }));
    amendment.section = {
      ...section,
      sender,
      sent: sent + messages.length,
      outbox: [...outbox, ...messages.map(packMessage)],
    };
    amendment.whenTaken(() => (this.#unwritten = this.#unwritten.concat(messages)));
  }

  #checkLimits(section: OutboxSection, drafts: readonly DraftMessage[]): void {
    const most = this.#needs.maySpill(this.#state) ? LIMITS.messages : LIMITS.inRecord;
    const lanes = this.#lanes;
    const newReceivers = (): number => new Set(drafts.map(receiverOf).filter((receiver) => !lanes.has(receiver))).size;
    const refuse = (limit: string): Error =>
      overloaded(`The outbox of ${this.#state.host.label} holds at most ${limit}.`);
    if (countMessages(section) > most) throw refuse(`${most} undelivered messages`);
    if (bytesOfMessages(section) > LIMITS.bytes) throw refuse(`${LIMITS.bytes} bytes of undelivered messages`);
    if (lanes.size + drafts.length > LIMITS.receivers && lanes.size + newReceivers() > LIMITS.receivers)
      throw refuse(`undelivered messages for ${LIMITS.receivers} receivers`);
  }

  async #carry(message: Message, hasNoRoom = false): Promise<void> {
    const { host, provider } = this.#state;
    const { target, number } = message;
    const isLetter = target.is === "method" && target.grainType === LETTERS_GRAIN;
    const retryForMs = isLetter || hasNoRoom ? Number.POSITIVE_INFINITY : this.#needs.retryForMs;
    let { refusedAt } = message;
    const outcome = await this.#needs.deliveries.persist({
      attempt: () => this.#send(message),
      maxAttempts: 1,
      retryForMs,
      refusedSince: refusedAt,
      longestPauseMs: LONGEST_PAUSE_MS,
      signal: this.#stopping.signal,
      onFailure: (err, refusedSince) => {
        host.log.warn({ err, to: receiverOf(message) }, "An outbox message will be sent again");
        if (refusedAt !== undefined || refusedSince === undefined || !Number.isFinite(retryForMs)) return;
        // Or a sender that keeps moving would never give up.
        this.#refused.set(number, { ...message, refusedAt: (refusedAt = refusedSince) });
        this.#onNews();
      },
    });
    if (outcome.is === "stopped") return this.stop();
    this.#refused.delete(number);
    const own = { grainType: host.grainType, encodedKey: host.encodedKey };
    const hook = (): DraftMessage => ({
      target: { is: "method", ...own, name: HEAR_OF_LETTER, version: 0 },
      bytes: message.bytes,
    });
    if (isLetter && (await this.#forward(message, hook))) return;
    if (outcome.is === "refused" && (target.is === "stream" || target.name !== HEAR_OF_LETTER)) {
      const keeper = { grainType: LETTERS_GRAIN, encodedKey: provider.name, name: KEEP_LETTER };
      const letter = (): DraftMessage => letterTo(this.#needs.codec, keeper, this.#letterOf(message, outcome.error));
      if (!(await this.#forward(message, letter, number))) return this.#carry(message, true);
      return host.log.error(
        { err: outcome.error, to: receiverOf(message) },
        "An outbox message has become a dead letter",
      );
    }
    if (outcome.is === "refused") host.log.error({ err: outcome.error }, "onDeadLetter kept failing, and is given up");
    this.#delivered.set(number, stubOf(message));
    this.#onNews();
  }

  async #send(message: Message): Promise<void> {
    const { host } = this.#state;
    const { sender = "", buriedThrough = -1 } = outboxOf(this.#state);
    const now = this.#needs.clock.now();
    const work = { isRunning: true };
    this.#lastCallAt = host.isRetiring ? (this.#lastCallAt ?? now + LAST_CALL_MS) : undefined;
    if (now <= (this.#lastCallAt ?? now)) this.open.add(work);
    try {
      await deliver(this.#needs, message, { sender, number: message.number, buriedThrough }, this.#stopping.signal);
    } finally {
      work.isRunning = false;
      // Once the outcome has been noted, and the lane has begun its next.
      this.#needs.clock.defer(() => this.open.delete(work) && host.advanceEnd());
    }
  }

  #letterOf({ number, target, bytes }: Message, error: unknown): StoredLetter {
    const { grainType, encodedKey } = this.#state.host;
    return {
      from: [grainType, encodedKey],
      sender: outboxOf(this.#state).sender ?? "",
      message: packMessage({ number, target, bytes }),
      error: messageOf(error).slice(0, ERROR_CHARACTERS).toWellFormed(),
      failedAt: this.#needs.clock.wallTime(),
    };
  }

  /** Replaces a message by another, in one write that is durable before its lane goes on. Says whether it could. */
  async #forward(message: Message, successor: () => DraftMessage, buried = -1): Promise<boolean> {
    const { host } = this.#state;
    const { signal } = this.#stopping;
    let isTaken = false;
    const run = (): Promise<void> | undefined => {
      if (signal.aborted) return undefined;
      const amendment = new Amendment<OutboxSection>(this.#state);
      removeMessages(amendment, new Map([[message.number, stubOf(message)]]));
      amendment.section = {
        ...amendment.section,
        buriedThrough: Math.max(buried, amendment.section.buriedThrough ?? -1),
      };
      this.#add(amendment, [successor()]);
      if (this.#needs.maySpill(this.#state)) spillMessages(amendment);
      amendment.whenTaken(() => (isTaken = true));
      return amendment.write();
    };
    try {
      await host.runJob({ name: "$outbox", access: "write", keepsAlive: false, run });
    } catch (err) {
      // After a failed write, the state's next reader goes on from what is stored.
      if (isTaken || host.isEnding) this.stop();
      else
        host.log.error({ err, to: receiverOf(message) }, "A message is too large for a dead letter, and is tried on");
      return false;
    }
    return isTaken;
  }
}
