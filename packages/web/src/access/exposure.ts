import type { Contract, GrainInterface, GrainKey, KeySpec, MethodOptions } from "@quern/core/contracts";
import { ConfigError } from "@quern/core/errors";
import { didYouMean } from "@quern/core/option-parsing";
import type { StreamDefinition } from "@quern/core/streams";

/** Something that the outside may use. Make one with `expose`. */
export type Exposure =
  | { readonly contract: Contract; readonly methods: readonly string[] }
  | { readonly stream: StreamDefinition; readonly key: KeySpec; readonly methods: readonly string[] };

/** Opens the listed methods of a grain type, and no others. */
export function expose<T, Key extends GrainKey>(
  contract: GrainInterface<T, Key>,
  methods: readonly (keyof T & string)[],
): Exposure;
/** Opens a namespace of streams. `key` is the kind of their keys; default "string". */
export function expose(
  stream: StreamDefinition,
  methods: readonly ("publish" | "subscribe")[],
  options?: { readonly key?: KeySpec },
): Exposure;
export function expose(
  subject: Contract | StreamDefinition,
  methods: readonly string[],
  options: { readonly key?: KeySpec } = {},
): Exposure {
  if (typeof subject?.name !== "string" || !Array.isArray(methods)) {
    throw new ConfigError('expose takes a contract or a stream, and the methods to open, as in expose(Cart, ["add"]).');
  }
  const known = "kind" in subject ? ["publish", "subscribe"] : Object.keys(subject.methods);
  const unknown = (methods as string[]).find((method) => !known.includes(method));
  if (unknown !== undefined)
    throw new ConfigError(`"${subject.name}" has no method "${unknown}" to expose.${didYouMean(unknown, known)}`);
  return "kind" in subject
    ? { stream: subject, key: options.key ?? "string", methods }
    : { contract: subject, methods };
}

export interface ExposedMethod {
  readonly contract: Contract;
  readonly name: string;
  readonly options: MethodOptions;
}

export function exposedMethods(exposures: readonly Exposure[]): ExposedMethod[] {
  if (!Array.isArray(exposures) || !exposures.every((each) => Array.isArray((each as Exposure | undefined)?.methods))) {
    throw new ConfigError('The option "expose" takes a list such as [expose(Cart, ["add"])].');
  }
  return (exposures as Exposure[]).flatMap((each) =>
    "contract" in each
      ? each.methods.map((name) => ({
          contract: each.contract,
          name,
          options: each.contract.methods[name] as MethodOptions,
        }))
      : [],
  );
}
