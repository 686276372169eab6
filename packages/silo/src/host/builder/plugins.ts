import { createRequire } from "node:module";
import { isAbsolute, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { Configuration } from "@quern/core/loaded-config";
import { ConfigError, messageOf } from "@quern/core/errors";
import type { StandardSchemaV1 } from "@standard-schema/spec";

/** A named bundle of registrations. It is trusted code: it can do whatever the application can. */
export interface PluginOf<Builder, Settings> {
  readonly name: string;
  /** Checks the plugin's `settings` from the configuration. */
  readonly settings?: StandardSchemaV1<unknown, Settings>;
  configure(builder: Builder, settings: Settings): void;
}

export function checkedSettings<Settings>({ settings: schema }: PluginOf<never, Settings>, given: unknown): Settings {
  if (schema === undefined) return given as Settings;
  const result = schema["~standard"].validate(given ?? {});
  if (result instanceof Promise) throw new Error("its settings schema must not be asynchronous");
  if (result.issues === undefined) return result.value;
  const faults = result.issues.map(({ path = [], message }) => {
    const steps = path.map((step) => String(typeof step === "object" ? step.key : step));
    return `${["settings", ...steps].join(".")}: ${message}`;
  });
  throw new Error(faults.join("; "));
}

/** A package is looked up from the configuration's folder, since it is the application that depends on it. */
function urlOf(specifier: string, { directory }: Configuration): string {
  if (specifier.startsWith(".") || isAbsolute(specifier)) return pathToFileURL(resolve(directory, specifier)).href;
  try {
    return pathToFileURL(createRequire(join(directory, "index.js")).resolve(specifier)).href;
  } catch {
    // A package that has only an "import" entry.
    return specifier;
  }
}

/** The default export of a module that the configuration names. */
export async function importDefault(specifier: string, config: Configuration, subject: string): Promise<unknown> {
  try {
    return ((await import(urlOf(specifier, config))) as { default?: unknown }).default;
  } catch (cause) {
    throw new ConfigError(`${subject} "${specifier}" could not be loaded: ${messageOf(cause)}`, { cause });
  }
}
