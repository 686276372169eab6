import type { ContextNeeds } from "../grain-context/index.ts";
import type { SiloRuntime } from "./silo-runtime.ts";

type Offered = Pick<ContextNeeds, "services" | "reminders" | "commits" | "transactions">;

export function wireContext(
  runtime: SiloRuntime,
  { services, reminders, commits, transactions }: Offered,
): ContextNeeds {
  const { address, host, catalog, placer, providers, settings, environment } = runtime;
  const { serviceId, storageTimeoutMs: timeoutMs } = settings;
  const { clock, random } = environment;
  return {
    address,
    host,
    catalog,
    placer,
    services,
    reminders,
    commits,
    transactions,
    callGrain: (grain, method, args) => runtime.callGrain(grain, method, args),
    storageFor: (grainType, provider) => runtime.storageFor(grainType, provider),
    journalSetup(provider, journal) {
      const store = providers.find("journals", provider);
      if (store === undefined) throw providers.missing("journals", provider, `Grain type "${journal.grainType}"`);
      return { store, address: { serviceId, ...journal }, codec: host.codec, clock, random, timeoutMs };
    },
  };
}
