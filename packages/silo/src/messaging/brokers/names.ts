import { ConfigError } from "@quern/core/errors";

/** The name becomes part of a grain type's, which every back end must be able to store. */
const LONGEST_NAME_BYTES = 100;

export function checkNameLength(subject: "source" | "sink", name: string): void {
  if (Buffer.byteLength(name) > LONGEST_NAME_BYTES)
    throw new ConfigError(`The name of a ${subject} takes at most ${LONGEST_NAME_BYTES} bytes. Shorten "${name}".`);
}
