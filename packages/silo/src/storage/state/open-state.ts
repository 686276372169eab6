import { ConfigError } from "@quern/core/errors";
import type { StateDefinition } from "@quern/core/state";
import type { ActivationHost } from "../../grains/parts/index.ts";
import { GrainState } from "./grain-state.ts";
import type { SectionKeeper, StateRecord } from "./state-record.ts";
import { recordLabel, type StorageProvider } from "./storage-provider.ts";

function recordOf<T>(
  host: ActivationHost,
  provider: StorageProvider,
  name: string,
  keeper: SectionKeeper | undefined,
): GrainState<T> {
  for (const part of host.parts) {
    if (!(part instanceof GrainState) || part.provider !== provider || part.name !== name) continue;
    if (part.keeper === keeper) return part as GrainState<T>;
    throw new ConfigError(
      `${recordLabel(part.address)} is opened both as a state and as a transactional one. Use one.`,
    );
  }
  const state = new GrainState<T>(host, provider, name, keeper);
  host.attach(state);
  return state;
}

/** The activation's one copy of a record. One that is opened in the constructor is loaded before `onActivate`. */
export function openState<T>(
  host: ActivationHost,
  provider: StorageProvider,
  definition: StateDefinition<T>,
  keeper?: SectionKeeper,
): StateRecord<T> {
  if (typeof definition?.upgrade !== "function" || typeof definition.initial !== "function") {
    throw new ConfigError('context.state takes the result of defineState, as in defineState("total", () => 0).');
  }
  const state = recordOf<T>(host, provider, definition.name, keeper);
  state.definition ??= definition;
  if (state.version === definition.version) return state;
  throw new ConfigError(
    `${recordLabel(state.address)} is opened at both version ${state.version} and ${definition.version}. ` +
      `Use the definition that the last migrate() gave.`,
  );
}

/** The same copy, for its section alone. The grain may or may not have opened it, and still can. */
export function openSection(
  host: ActivationHost,
  provider: StorageProvider,
  name: string,
  keeper: SectionKeeper,
): StateRecord<unknown> {
  return recordOf(host, provider, name, keeper);
}

/** Those that have been read. */
export function statesKeptBy(host: ActivationHost, keeper: SectionKeeper): StateRecord<unknown>[] {
  return host.parts.filter(
    (part): part is GrainState<unknown> => part instanceof GrainState && part.keeper === keeper && part.isLoaded,
  );
}
