import { streamIdOf } from "@quern/client/features/streams";
import { currentScope } from "@quern/core/calls";
import type { Codec, Wire } from "@quern/core/codec";
import { encodeKey, type GrainInterface, type GrainKey, methodsOf } from "@quern/core/contracts";
import { InvalidArgumentError } from "@quern/core/errors";
import type { DeferredCalls, Outbox } from "@quern/core/state";
import type { StreamDefinition } from "@quern/core/streams";
import type { ReminderOptions } from "@quern/core/time";
import type { ActivationHost } from "../../grains/parts/index.ts";
import { type DraftMessage, packCall } from "./message.ts";

export interface DraftNeeds {
  readonly codec: Codec;
  readonly maxKeyBytes: number;
  currentTrace(): Wire;
  isClusterUpgraded(): boolean;
  packEvent(event: unknown): Uint8Array;
  /** Throws for an event that could never be published. */
  checkEvent(provider: string, bytes: Uint8Array): void;
  /** Checks a change to a reminder, and gives what is to be stored: undefined, like `options`, for a delete. */
  draftReminder(host: ActivationHost, name: string, options: ReminderOptions | undefined): Uint8Array | undefined;
}

/** This is a stored format. */
export type ReminderChange = readonly [name: string, draft: Uint8Array | undefined];

/** The messages of one commit, captured as they are added. */
export class OutboxDraft implements Outbox {
  readonly messages: DraftMessage[] = [];
  readonly reminders: ReminderChange[] = [];
  readonly #needs: DraftNeeds;
  readonly #host: ActivationHost;
  #isSealed = false;

  constructor(needs: DraftNeeds, host: ActivationHost) {
    this.#needs = needs;
    this.#host = host;
  }

  get isEmpty(): boolean {
    return this.messages.length + this.reminders.length === 0;
  }

  publish<Event>(definition: StreamDefinition<Event>, key: GrainKey, event: Event): void {
    const stream = streamIdOf(definition, "stream", key, this.#needs.maxKeyBytes);
    const { provider } = definition;
    const bytes = new Uint8Array(this.#needs.packEvent(event));
    const namesProvider = (provider !== "default" && this.#needs.isClusterUpgraded()) || undefined;
    this.#needs.checkEvent(provider, bytes);
    this.#add({ target: { is: "stream", provider, stream, namesProvider }, bytes });
  }

  send<T, Key extends GrainKey>(contract: GrainInterface<T, Key>, key: Key): DeferredCalls<T> {
    const { codec, maxKeyBytes } = this.#needs;
    const methods = methodsOf(contract).filter(({ options }) => !options.streaming);
    const encodedKey = encodeKey(contract.name, contract.key, key, maxKeyBytes);
    const calls = methods.map(({ name, version }) => [
      name,
      (...args: unknown[]): void => {
        const scope = currentScope();
        const context = codec.capture(scope?.context, "requestContext");
        const caller = scope?.turn?.headers?.caller;
        const bytes = packCall({
          args: codec.captureArguments(args),
          context,
          caller,
          trace: this.#needs.currentTrace(),
        });
        this.#add({ target: { is: "method", grainType: contract.name, encodedKey, name, version }, bytes });
      },
    ]);
    return Object.fromEntries(calls) as DeferredCalls<T>;
  }

  setReminder(name: string, options: ReminderOptions): void {
    this.#checkOpen();
    this.reminders.push([name, this.#needs.draftReminder(this.#host, name, options ?? {})]);
  }

  deleteReminder(name: string): void {
    this.#checkOpen();
    this.reminders.push([name, this.#needs.draftReminder(this.#host, name, undefined)]);
  }

  /** Nothing can be added afterwards. */
  seal(): void {
    this.#isSealed = true;
  }

  #add(message: DraftMessage): void {
    this.#checkOpen();
    this.messages.push(message);
  }

  #checkOpen(): void {
    if (this.#isSealed) throw new InvalidArgumentError("An outbox can only be used inside its commit's function.");
  }
}
