import type { Codec, Wire } from "../codec/index.ts";
import { messageOf, ProviderConfigError, SerializationError, StateVersionError } from "../errors/index.ts";
import type { RecordData, StateFormat, StorageOptions } from "../stores/index.ts";
import { fromBinaryRecord, toBinaryRecord } from "./binary-record.ts";
import type { StateDefinition } from "./define-state.ts";
import { fromJsonRecord, toJsonRecord } from "./json-record.ts";
import { type Envelope, NO_VALUE } from "./record.ts";

/** What decoding needs of a definition. */
export type Versioned<T> = Pick<StateDefinition<T>, "version" | "initial" | "upgrade">;

export interface DecodedRecord<T> {
  /** False if the record holds only a runtime section; `value` is then the initial one. */
  readonly exists: boolean;
  readonly value: T;
  /** What the runtime keeps beside the value, not yet restored, so that it can be written back as it was. */
  readonly runtime: Wire;
}

/** Turns values into self-contained records in the chosen format, and records of any format back. */
export class RecordCodec {
  readonly #codec: Codec;
  readonly #format: NonNullable<StorageOptions["format"]>;
  readonly #customFormats = new Map<string, StateFormat>();

  constructor(codec: Codec, { format = "binary", readFormats = [] }: StorageOptions = {}) {
    this.#codec = codec;
    this.#format = format;
    for (const custom of typeof format === "string" ? readFormats : [format, ...readFormats]) {
      if ((this.#customFormats.get(custom.name) ?? custom) !== custom) {
        throw new ProviderConfigError(`Two state formats are named "${custom.name}". Give each a name of its own.`);
      }
      this.#customFormats.set(custom.name, custom);
    }
  }

  /** Shares nothing with `value`. `root` starts the path in a `SerializationError`. */
  encode(version: number, value: unknown, root: string, runtime?: Wire): RecordData {
    const format = this.#format;
    if (typeof format === "string" || version === NO_VALUE) {
      const envelope = { version, format: undefined, payload: this.#codec.capture(value, root), runtime };
      return format === "json" ? toJsonRecord(envelope) : toBinaryRecord(envelope);
    }
    return toBinaryRecord({ version, format: format.name, payload: encodeCustom(format, value, root), runtime });
  }

  /** A record for a state that was cleared while its runtime section must live on. */
  encodeWithoutValue(runtime: Wire): RecordData {
    return this.encode(NO_VALUE, null, "", runtime);
  }

  /** The same value, byte for byte and at whatever version, with another section. */
  withSection(data: RecordData, runtime: Wire): RecordData {
    const envelope = { ...envelopeOf(data), runtime };
    return typeof data === "string" ? toJsonRecord(envelope) : toBinaryRecord(envelope);
  }

  /** Needs no definition, since it leaves the value alone. */
  decodeSection(data: RecordData, subject: () => string): Omit<DecodedRecord<unknown>, "value"> {
    try {
      const { version, runtime } = envelopeOf(data);
      return { exists: version !== NO_VALUE, runtime: this.#codec.duplicate(runtime) };
    } catch (cause) {
      throw unreadable(subject, cause);
    }
  }

  /** Gives the value at the definition's version, or throws `StateVersionError`. `subject` names the record there. */
  decode<T>(data: RecordData, definition: Versioned<T>, subject: () => string): DecodedRecord<T> {
    let storedVersion: number | undefined;
    try {
      const { version, format, payload, runtime } = envelopeOf(data);
      if (version > definition.version) {
        storedVersion = version;
        throw new Error(
          `It has version ${version}, and this code knows up to ${definition.version}. ` +
            `Deploy the code that has the newer migrations.`,
        );
      }
      // A copy, so that the section does not keep the whole record in memory.
      const section = this.#codec.duplicate(runtime);
      if (version === NO_VALUE) return { exists: false, value: definition.initial(), runtime: section };
      const stored = format === undefined ? this.#codec.restore(payload) : this.#decodeCustom(format, payload);
      return { exists: true, value: upgrade(definition, stored, version), runtime: section };
    } catch (cause) {
      throw Object.assign(unreadable(subject, cause), storedVersion && { storedVersion });
    }
  }

  #decodeCustom(name: string, payload: Wire): unknown {
    const format = this.#customFormats.get(name);
    if (format === undefined) {
      const shown = JSON.stringify(name.slice(0, 130));
      throw new Error(`It has the custom format ${shown}. Add that format to the back end's readFormats.`);
    }
    return format.decode(new Uint8Array(payload as Uint8Array));
  }
}

function envelopeOf(data: RecordData): Envelope {
  return typeof data === "string" ? fromJsonRecord(data) : fromBinaryRecord(data);
}

function unreadable(subject: () => string, cause: unknown): StateVersionError {
  return new StateVersionError(`${subject()} cannot be loaded, and is left untouched. ${messageOf(cause)}`, { cause });
}

function upgrade<T>(definition: Versioned<T>, stored: unknown, version: number): T {
  try {
    return definition.upgrade(stored, version);
  } catch (cause) {
    throw new Error(`Migrating it from version ${version} failed: ${messageOf(cause)}`, { cause });
  }
}

function encodeCustom(format: StateFormat, value: unknown, root: string): Uint8Array {
  try {
    const bytes: unknown = format.encode(value);
    if (bytes instanceof Uint8Array) return bytes;
    throw new Error("encode must return a Uint8Array.");
  } catch (cause) {
    throw new SerializationError(`The format "${format.name}" could not encode ${root}: ${messageOf(cause)}`, {
      cause,
    });
  }
}
