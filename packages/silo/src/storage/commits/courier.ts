import { inScope } from "@quern/core/calls";
import { backOffMs, type Clock, type Random, sleep } from "@quern/core/environment";
import type { ActivationPart } from "../../grains/parts/index.ts";
import type { StateRecord } from "../state/index.ts";
import { type Message, receiverOf, type StoredMessage, unpackMessage } from "./message.ts";
import { type CommitSection, sectionOf } from "./section.ts";

export interface CourierNeeds {
  readonly clock: Clock;
  readonly random: Random;
  /** Resolves once the receiver has taken the message. */
  deliver(message: Message, sender: string): Promise<unknown>;
}

/** Lets the next commit's write carry the news, which spares a busy grain a write for each message. */
const TIDY_AFTER_MS = 200;
const LONGEST_RETRY_MS = 60_000;

/** Delivers the durable messages of one state: in order for each receiver, and until each has been taken. */
export class Courier implements ActivationPart {
  readonly state: StateRecord<unknown>;
  readonly #needs: CourierNeeds;
  readonly #queues = new Map<string, Message[]>();
  readonly #delivered = new Set<number>();
  readonly #stopping = new AbortController();
  #takenThrough = 0;
  #isTidying = false;

  constructor(needs: CourierNeeds, state: StateRecord<unknown>) {
    this.state = state;
    this.#needs = needs;
  }

  /** The messages of the state that are not known to have arrived. */
  get undelivered(): StoredMessage[] {
    return (sectionOf(this.state.section).outbox ?? []).filter(({ number }) => !this.#delivered.has(number));
  }

  take({ outbox = [], sender = "" }: CommitSection): void {
    const stored = new Set(outbox.map(({ number }) => number));
    for (const number of this.#delivered) if (!stored.has(number)) this.#delivered.delete(number);
    for (const packed of outbox) {
      if (packed.number <= this.#takenThrough) continue;
      const message = unpackMessage(packed);
      this.#takenThrough = message.number;
      const receiver = `${message.target.is} ${receiverOf(message)}`;
      const queue = this.#queues.get(receiver);
      if (queue === undefined) void inScope(undefined, () => this.#deliverAll(receiver, [message], sender));
      else queue.push(message);
    }
  }

  stop(): void {
    this.#stopping.abort();
  }

  async #deliverAll(receiver: string, queue: Message[], sender: string): Promise<void> {
    const { clock, random } = this.#needs;
    const { signal } = this.#stopping;
    this.#queues.set(receiver, queue);
    for (let failures = 0; queue.length > 0 && !signal.aborted && !this.state.host.isEnding; ) {
      const message = queue[0] as Message;
      try {
        await this.#needs.deliver(message, sender);
        this.#delivered.add(message.number);
        queue.shift();
        failures = 0;
        void this.#tidy();
      } catch (err) {
        if (!signal.aborted)
          this.state.host.log.warn({ err, to: receiverOf(message) }, "An outbox message will be sent again");
        await sleep(clock, backOffMs(random, failures++, 100, LONGEST_RETRY_MS), signal);
      }
    }
    this.#queues.delete(receiver);
  }

  async #tidy(): Promise<void> {
    if (this.#isTidying) return;
    this.#isTidying = true;
    await sleep(this.#needs.clock, TIDY_AFTER_MS, this.#stopping.signal);
    const run = (): unknown => {
      const section = sectionOf(this.state.section);
      const outbox = this.undelivered;
      this.#isTidying = false;
      return outbox.length < (section.outbox?.length ?? 0) && this.state.replaceSection({ ...section, outbox });
    };
    // If it fails, the next activation sends them again, and their receivers know them.
    await this.state.host.runJob({ name: "$outbox", access: "write", keepsAlive: false, run }).catch(() => {});
  }
}
