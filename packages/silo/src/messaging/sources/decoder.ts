import { streamIdOf } from "@quern/client/features/streams";
import { type Clock, catchRejection } from "@quern/core/environment";
import { InvalidArgumentError, RecordTooLargeError } from "@quern/core/errors";
import type { SourceMessage, SourceOptions, SourceOutput } from "@quern/core/streams";
import { askOutside, isThenable } from "../brokers/index.ts";

export interface DecodingNeeds {
  readonly maxKeyBytes: number;
  readonly decodeTimeoutMs: number;
  packEvent(event: unknown): Uint8Array;
  /** Throws for an event that the provider could never store. */
  checkEvent(provider: string, bytes: Uint8Array): void;
}

export interface DecoderSetup extends DecodingNeeds {
  readonly decode: SourceOptions["decode"];
  readonly clock: Clock;
  /** For the events of one message together. */
  readonly maxBytes: number;
  readonly signal: AbortSignal;
  /** `decode` has published for a message after it had succeeded. Called once for each run. */
  onLate(message: SourceMessage): void;
}

export interface DecodedEvent {
  readonly provider: string;
  readonly stream: string;
  readonly bytes: Uint8Array;
}

export interface Decoded {
  readonly events: readonly DecodedEvent[];
  /** The most that they take when stored. */
  readonly bytes: number;
}

const EVENT_FRAME_BYTES = 32;

/** Runs the user's function on one message. It gives a promise only if that function does. */
export function decodeMessage(setup: DecoderSetup, message: SourceMessage): Decoded | Promise<Decoded> {
  const { decode, clock, decodeTimeoutMs: limitMs, signal, maxBytes } = setup;
  const events: DecodedEvent[] = [];
  let total = 0;
  let phase: "running" | "succeeded" | "given up" = "running";
  const output: SourceOutput = {
    publish(definition, key, event) {
      if (phase !== "running") {
        // Nobody awaits this caller, so an error would end the process.
        if (phase === "succeeded") setup.onLate(message);
        phase = "given up";
        return;
      }
      const stream = streamIdOf(definition, "stream", key, setup.maxKeyBytes);
      const { provider } = definition;
      const bytes = setup.packEvent(event);
      setup.checkEvent(provider, bytes);
      const size = bytes.length + Buffer.byteLength(provider + stream) + EVENT_FRAME_BYTES;
      if (total + size > maxBytes) {
        throw new RecordTooLargeError(
          `The events of one message take over ${maxBytes} bytes, which is the most that this source's storage provider ` +
            "and limits.maxMessageBytes allow. Publish a reference to the data.",
        );
      }
      total += size;
      events.push({ provider, stream, bytes });
    },
  };
  const end = (result: unknown): Decoded => {
    phase = "given up";
    const isValue = Boolean(result) && (typeof result === "object" || typeof result === "string");
    // Or a function that returns its events would drop every message in silence.
    if (events.length === 0 && isValue)
      throw new InvalidArgumentError(
        "decode returned a value and published nothing. Call output.publish(stream, key, event).",
      );
    phase = "succeeded";
    return { events, bytes: total };
  };
  const fail = (error: unknown): never => {
    phase = "given up";
    throw error;
  };
  let result: unknown;
  try {
    // A copy, so that a function which changes the bytes and then throws leaves a true dead letter.
    result = decode({ ...message, data: Buffer.from(message.data) }, output);
  } catch (error) {
    fail(error);
  }
  if (!isThenable(result)) return end(result);
  const pending = catchRejection(result);
  return askOutside({ clock, limitMs, signal }, () => pending).then(end, fail);
}
