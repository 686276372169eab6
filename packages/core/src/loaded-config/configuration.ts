import { ConfigError } from "../errors/index.ts";
import type { BackEnd, Role } from "../stores/index.ts";

/** A back end that a configuration gives one role. The name is "default" for a role that has only one provider. */
export interface ConfiguredProvider {
  readonly role: Role;
  readonly name: string;
  readonly backEnd: BackEnd;
}

/** A plugin that a configuration names. */
export interface ConfiguredPlugin {
  /** A package, or a path that starts with a dot. */
  readonly module: string;
  readonly settings?: unknown;
  /** If it is broken, start without it. */
  readonly optional?: boolean;
}

/** Checked settings from `loadConfig`, for a builder's `useConfig`. Printed or logged, it shows no secret. */
export interface Configuration {
  /** The files that were read, the base first. */
  readonly files: readonly string[];
  /** The base file's folder, which relative paths start from. */
  readonly directory: string;
  /** The options of `siloBuilder` that were set. */
  readonly silo: Readonly<Record<string, unknown>>;
  /** The options of `clientBuilder` that were set. */
  readonly client: Readonly<Record<string, unknown>>;
  /** The back end for every role that it offers and that `providers` does not name. */
  readonly use: BackEnd | undefined;
  readonly providers: readonly ConfiguredProvider[];
  /** Modules whose default export takes the builder and adds the application's grains. */
  readonly grains: readonly string[];
  readonly plugins: readonly (string | ConfiguredPlugin)[];
  /** The merged settings, with secrets masked. */
  toJSON(): Record<string, unknown>;
}

export function checkConfiguration(config: Configuration): void {
  if (!Array.isArray(config?.providers)) {
    throw new ConfigError("useConfig takes what loadConfig resolves to, as in useConfig(await loadConfig()).");
  }
}

function isPlain(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** The options from code, overridden one by one by those of a configuration. */
export function overrideOptions<Options extends object>(coded: Options, configured: object): Options {
  const overrides = Object.entries(configured).map(([key, value]: [string, unknown]) => {
    const below: unknown = Reflect.get(coded, key);
    return [key, isPlain(below) && isPlain(value) ? overrideOptions(below, value) : value] as const;
  });
  return { ...coded, ...Object.fromEntries(overrides) };
}
