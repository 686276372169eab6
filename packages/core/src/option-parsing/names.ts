import * as v from "valibot";
import { ConfigError } from "../errors/index.ts";

const NAME = /^[\p{L}\p{N}_][\p{L}\p{N}_.:@-]*$/u;
const MAX_NAME_BYTES = 128;
const NAME_RULE = `must be 1 to ${MAX_NAME_BYTES} bytes of letters, digits and "_.:@-", and start with a letter, digit or "_"`;

// Names that start with "$" are thereby left to the runtime.
function isName(name: unknown): name is string {
  return typeof name === "string" && NAME.test(name) && Buffer.byteLength(name) <= MAX_NAME_BYTES;
}

/** A name that every back end can store: of a cluster, grain type, state, provider and so on. */
export const nameOption: v.GenericSchema<string> = v.pipe(
  v.string(NAME_RULE),
  v.check((name) => isName(name), NAME_RULE),
);

/** Throws unless every back end can store the name. `subject` is what it names, such as "grain type". */
export function checkName(subject: string, name: unknown): asserts name is string {
  if (isName(name)) return;
  const shown = typeof name === "string" ? JSON.stringify(name.slice(0, 200)) : `a value of type ${typeof name}`;
  throw new ConfigError(`The name of a ${subject} ${NAME_RULE}, which ${shown} does not satisfy.`);
}
