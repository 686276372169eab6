import { dirname, resolve } from "node:path";
import { inspect } from "node:util";
import type { Configuration } from "@quern/core/loaded-config";
import { ConfigError } from "@quern/core/errors";
import { conform } from "./conform.ts";
import { Faults } from "./faults.ts";
import { findFile, findOverlay, readLayer } from "./find-files.ts";
import { mergeLayers, overrideLayers } from "./layers.ts";
import { ProviderMaker } from "./providers.ts";
import { Secrets } from "./secrets.ts";
import { fileSchema } from "./sections.ts";
import type { Settings, Variables } from "./settings.ts";
import { substitute } from "./substitute.ts";

/** What `loadConfig` takes. */
export interface LoadOptions {
  /** Default: the variable QUERN_CONFIG, or else `quern.config.json` or `.yaml` in the working folder. */
  readonly path?: string | undefined;
  /** Adds the overlay `quern.config.<environment>.json`. Default: QUERN_ENV, or NODE_ENV if it has an overlay. */
  readonly environment?: string | undefined;
  /** Default `process.env`. */
  readonly variables?: Variables | undefined;
}

async function findFiles({ path, environment }: LoadOptions, variables: Variables): Promise<string[]> {
  const given = path ?? (variables.QUERN_CONFIG || undefined);
  const base = given === undefined ? await findFile(process.cwd(), "quern.config") : resolve(given);
  if (base === undefined) {
    throw new ConfigError(
      `${process.cwd()} has no quern.config.json or quern.config.yaml. Create one, or give its path.`,
    );
  }
  const asked = environment ?? (variables.QUERN_ENV || undefined);
  const name = asked ?? variables.NODE_ENV;
  const overlay = name ? await findOverlay(base, name, asked !== undefined) : undefined;
  return overlay === undefined ? [base] : [base, overlay];
}

function withTlsPaths(section: unknown = {}, directory: string): Settings {
  const { tls } = section as { tls?: Record<string, string> };
  const files = ["ca", "cert", "key", "pfx"].filter((name) => tls?.[name]?.includes("-----BEGIN") === false);
  const resolved = Object.fromEntries(files.map((name) => [name, resolve(directory, tls?.[name] as string)]));
  return { ...(section as Settings), ...(tls && { tls: { ...tls, ...resolved } }) };
}

/** Reads and checks a configuration. One error lists everything that is wrong with it. Nothing connects. */
export async function loadConfig(options: LoadOptions = {}): Promise<Configuration> {
  const variables = options.variables ?? process.env;
  const files = await findFiles(options, variables);
  const directory = dirname(files[0] as string);
  const fileLayers = await Promise.all(files.map(readLayer));
  const layers = [...fileLayers, ...overrideLayers(variables, mergeLayers(fileLayers))];
  const secrets = new Secrets();
  const faults = new Faults(layers, secrets);
  const filled = substitute(mergeLayers(layers), variables, secrets, faults);
  const masked = secrets.mask(filled);
  const settings = conform(fileSchema, filled, [], faults) as Settings;
  const providers = await new ProviderMaker(directory, secrets, faults).make(settings);
  faults.throwIfAny();
  const silo = withTlsPaths(settings.silo, directory);
  const config: Configuration = {
    files,
    directory,
    silo,
    client: {
      ...(silo.clusterId !== undefined && { clusterId: silo.clusterId }),
      ...withTlsPaths(settings.client, directory),
    },
    ...providers,
    grains: (settings.grains ?? []) as string[],
    plugins: (settings.plugins ?? []) as Configuration["plugins"],
    toJSON: () => masked,
  };
  return Object.defineProperty(config, inspect.custom, { value: () => masked });
}
