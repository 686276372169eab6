import { readdir, readFile, stat } from "node:fs/promises";
import { basename, dirname, extname, join } from "node:path";
import { ConfigError, messageOf } from "@quern/core/errors";
import { didYouMean } from "@quern/core/option-parsing";
import { parseFile } from "./parse-file.ts";
import type { Layer } from "./settings.ts";

const EXTENSION = /\.(?:jsonc?|ya?ml)$/i;
const MAX_FILE_BYTES = 1024 * 1024;

async function settingsFiles(directory: string): Promise<string[]> {
  try {
    return (await readdir(directory)).filter((name) => EXTENSION.test(name)).sort();
  } catch (cause) {
    throw new ConfigError(`The folder of the configuration cannot be read: ${messageOf(cause)}`, { cause });
  }
}

/** The one file that is called `stem` and has an extension of JSON or YAML. */
export async function findFile(directory: string, stem: string): Promise<string | undefined> {
  const names = (await settingsFiles(directory)).filter((name) => name.replace(EXTENSION, "") === stem);
  if (names.length > 1) throw new ConfigError(`${directory} has both ${names.join(" and ")}. Keep one.`);
  return names[0] && join(directory, names[0]);
}

/** A misspelt environment must not start production on the development database, so one that was asked for must exist. */
export async function findOverlay(base: string, environment: string, isRequired: boolean): Promise<string | undefined> {
  const prefix = `${basename(base, extname(base))}.`;
  const overlay = await findFile(dirname(base), prefix + environment);
  if (overlay !== undefined || !isRequired) return overlay;
  const known = (await settingsFiles(dirname(base)))
    .map((name) => name.replace(EXTENSION, ""))
    .filter((stem) => stem.startsWith(prefix))
    .map((stem) => stem.slice(prefix.length));
  throw new ConfigError(
    `The environment "${environment}" has no overlay.${didYouMean(environment, known)} ` +
      `Create ${prefix}${environment}${extname(base)} beside ${base}; it may be empty.`,
  );
}

export async function readLayer(file: string): Promise<Layer> {
  try {
    if (!EXTENSION.test(file)) throw new Error("its name must end in .json, .jsonc, .yaml or .yml.");
    if ((await stat(file)).size > MAX_FILE_BYTES) throw new Error("it is larger than 1 MiB.");
    return { origin: basename(file), settings: await parseFile(file, await readFile(file)) };
  } catch (cause) {
    if (cause instanceof ConfigError) throw cause;
    throw new ConfigError(`The configuration file ${file} cannot be read: ${messageOf(cause)}`, { cause });
  }
}
