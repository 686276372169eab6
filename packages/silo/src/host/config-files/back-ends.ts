import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { messageOf } from "@quern/core/errors";
import { didYouMean } from "@quern/core/option-parsing";
import type { BackEnd } from "@quern/core/stores";
import type * as v from "valibot";

/** The name of each built-in kind's factory. Its module exports the schema as `<factory>OptionsSchema`. */
export const BACK_END_KINDS: ReadonlyMap<string, string> = new Map([
  ["memory", "memory"],
  ["sqlite", "sqlite"],
  ["postgres", "postgres"],
  ["mysql", "mysql"],
  ["redis", "redis"],
  ["azure-tables", "azureTables"],
  ["azure-blobs", "azureBlobs"],
  ["azure-queues", "azureQueues"],
  ["kafka", "kafka"],
  ["nats", "nats"],
  ["dynamodb", "dynamoDb"],
]);

export interface BackEndModule {
  /** The kind as Quern spells it. */
  readonly kind: string;
  readonly create: (options: object) => BackEnd;
  readonly schema: v.GenericSchema | undefined;
}

const ALIASES = new Map(
  Object.entries({ postgresql: "postgres", pg: "postgres", mariadb: "mysql", sqlite3: "sqlite" }),
);

function builtInKind(written: string): string | undefined {
  const plain = written.replace(/[-_\s]/g, "").toLowerCase();
  return ALIASES.get(plain) ?? [...BACK_END_KINDS.keys()].find((kind) => kind.replace("-", "") === plain);
}

async function importModule(specifier: string): Promise<Record<string, unknown>> {
  try {
    return (await import(specifier)) as Record<string, unknown>;
  } catch (cause) {
    throw new Error(`could not be loaded: ${messageOf(cause)}`, { cause });
  }
}

/** Imports a kind only when it is named. An error's message continues a sentence that starts with the setting. */
export async function loadBackEndModule(written: string, directory: string): Promise<BackEndModule> {
  if (/^\.{1,2}[/\\]/.test(written)) {
    const { default: create, optionsSchema } = await importModule(pathToFileURL(resolve(directory, written)).href);
    if (typeof create !== "function") throw new Error("must name a module whose default export makes a back end");
    return { kind: written, create, schema: optionsSchema } as BackEndModule;
  }
  const kind = builtInKind(written);
  if (kind === undefined) {
    const kinds = [...BACK_END_KINDS.keys()];
    const others = ` The kinds are ${kinds.join(", ")}, or a module such as "./my-back-end.js".`;
    throw new Error(`is not a kind of back end.${didYouMean(written, kinds) || others}`);
  }
  const factory = BACK_END_KINDS.get(kind) as string;
  const exported = await importModule(`@quern/providers/${kind}`);
  return { kind, create: exported[factory], schema: exported[`${factory}OptionsSchema`] } as BackEndModule;
}
