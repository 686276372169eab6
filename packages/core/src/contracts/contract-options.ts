import type { StandardSchemaV1 } from "@standard-schema/spec";
import * as v from "valibot";
import { ConfigError } from "../errors/index.ts";
import { checkName, durationOption, integerOption, optionsObject, parseOptions } from "../option-parsing/index.ts";
import type { KeySpec } from "./keys.ts";
import type { MethodOptions } from "./method.ts";

const flag = v.optional(v.boolean());
const keyKind = v.picklist(["string", "uuid", "integer", "bigint"]);
const standardSchema = v.custom<StandardSchemaV1>(
  (value) => typeof (value as Partial<StandardSchemaV1> | undefined)?.["~standard"]?.validate === "function",
  "must be a Standard Schema, such as a Zod or Valibot schema",
);

const methodOptions = v.pipe(
  optionsObject({
    args: v.optional(v.array(standardSchema)),
    argNames: v.optional(v.array(v.string())),
    description: v.optional(v.string()),
    readOnly: flag,
    alwaysInterleave: flag,
    oneWay: flag,
    idempotent: flag,
    streaming: flag,
    transaction: v.optional(v.picklist(["create", "join", "createOrJoin", "supported", "suppress", "notAllowed"])),
    timeoutMs: v.optional(durationOption()),
  }),
  v.check(
    (method) => !(method.oneWay && (method.streaming || method.transaction !== undefined)),
    "cannot be oneWay and also streaming or transactional, since those need a reply",
  ),
  v.check(
    (method) => !(method.streaming && method.transaction !== undefined),
    "cannot be both streaming and transactional",
  ),
);

const contractOptions = optionsObject({
  version: v.optional(integerOption(1), 1),
  description: v.optional(v.string()),
  key: v.optional(
    v.union(
      [keyKind, v.pipe(v.record(v.string(), keyKind), v.minEntries(1, "must have at least one field"))],
      'must be "string", "uuid", "integer", "bigint", or a record of these',
    ),
    "string",
  ),
  methods: v.custom<object>((value) => typeof value === "object" && value !== null, "must be an object"),
});

/** "then" would make a reference look like a promise, and the runtime or the language calls the rest. */
function isReserved(name: string): boolean {
  return (
    ["then", "toJSON", "onActivate", "onDeactivate", "onReminder", "onDehydrate", "onRehydrate"].includes(name) ||
    name in Object.prototype
  );
}

export interface ParsedContract {
  readonly version: number;
  readonly description?: string | undefined;
  readonly key: KeySpec;
  readonly methods: Readonly<Record<string, MethodOptions>>;
}

export function parseContract(name: string, options: unknown): ParsedContract {
  const parsed = parseOptions(`the contract "${name}"`, contractOptions, options);
  const methods = Object.entries(parsed.methods).map(([method, given]): [string, MethodOptions] => {
    if (isReserved(method)) {
      throw new ConfigError(`The contract "${name}" lists "${method}", which is a reserved name. Rename the method.`);
    }
    checkName("method", method);
    return [method, parseOptions(`the method ${name}.${method}`, methodOptions, given)];
  });
  return { ...parsed, methods: Object.fromEntries(methods) };
}
