import { streamIdOf } from "@quern/client/features/streams";
import { currentScope } from "@quern/core/calls";
import type { Codec, Wire } from "@quern/core/codec";
import { encodeKey, type GrainInterface, type GrainKey, methodsOf } from "@quern/core/contracts";
import { InvalidArgumentError } from "@quern/core/errors";
import type { DeferredCalls, Outbox } from "@quern/core/state";
import type { StreamDefinition } from "@quern/core/streams";
import { type Message, packCall, packMessage, type StoredMessage } from "./message.ts";

export interface DraftNeeds {
  readonly codec: Codec;
  readonly maxKeyBytes: number;
  currentTrace(): Wire;
  packEvent(event: unknown): Uint8Array;
  /** Throws for an event that could never be published. */
  checkEvent(provider: string, bytes: Uint8Array): void;
}

/** The messages of one commit, captured as they are added. */
export class OutboxDraft implements Outbox {
  readonly #needs: DraftNeeds;
  #messages: Omit<Message, "number">[] | undefined = [];

  constructor(needs: DraftNeeds) {
    this.#needs = needs;
  }

  publish<Event>(definition: StreamDefinition<Event>, key: GrainKey, event: Event): void {
    const stream = streamIdOf(definition, "stream", key, this.#needs.maxKeyBytes);
    const { provider } = definition;
    const bytes = new Uint8Array(this.#needs.packEvent(event));
    this.#needs.checkEvent(provider, bytes);
    this.#add({ target: { is: "stream", provider, stream }, bytes });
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

  /** Numbers the messages from after `sent`. Nothing can be added afterwards. */
  seal(sent: number): StoredMessage[] {
    const messages = (this.#messages ?? []).map(({ target, bytes }, index) =>
      packMessage({ number: sent + index + 1, target, bytes }),
    );
    this.#messages = undefined;
    return messages;
  }

  #add(message: Omit<Message, "number">): void {
    if (this.#messages === undefined)
      throw new InvalidArgumentError("An outbox can only be used inside its commit's function.");
    this.#messages.push(message);
  }
}
