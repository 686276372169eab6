import { LogRoute, packEvent } from "@quern/client/features/streams";
import { hasEnded, type View } from "../../cluster/membership/index.ts";
import type { Deliveries } from "../../grains/deliveries/index.ts";
import { hookBinding, lettersGrain, type OutboxLetterNeeds } from "../../messaging/dead-letters/index.ts";
import { payloadOf, type ReminderService } from "../../messaging/reminders/index.ts";
import { Commits, WAKE_UP, type WakeUpPayload } from "../../storage/commits/index.ts";
import { type DeliveryNeeds, LETTERS_GRAIN } from "../../storage/outbox/index.ts";
import { rowSectionOf } from "../../storage/rows/index.ts";
import type { SiloRuntime } from "./silo-runtime.ts";

interface Offered {
  readonly reminders: ReminderService;
  readonly deliveries: Deliveries;
  readonly codes: ReadonlyMap<string, number>;
  readonly checkEvent: (provider: string, bytes: Uint8Array) => void;
}

/** Says whether every running silo knows rows. Those that do all host the keeper of dead letters. */
export function upgradeCheck({ cluster }: SiloRuntime): () => boolean {
  let seen: View | undefined;
  let isUpgraded = false;
  return () => {
    if (seen === cluster.view) return isUpgraded;
    seen = cluster.view;
    return (isUpgraded = [...seen.members.values()].every(
      ({ status, grainTypes }) => hasEnded(status) || LETTERS_GRAIN in grainTypes,
    ));
  };
}

export function wireCommits(runtime: SiloRuntime, { reminders, deliveries, codes, checkEvent }: Offered): Commits {
  const { host, settings, environment, providers, catalog } = runtime;
  const { codec } = host;
  const isClusterUpgraded = upgradeCheck(runtime);
  const storageFor = runtime.storageFor.bind(runtime);
  const sending: DeliveryNeeds = {
    codec,
    deliveries,
    routeOf: (provider) => LogRoute.of(host.caller, provider),
  };
  const commits = new Commits({
    ...sending,
    clock: environment.clock,
    random: environment.random,
    idempotency: settings.idempotency,
    retryForMs: settings.outbox.retryForMs,
    reminders: providers.find("reminders") && reminders,
    drafting: {
      codec,
      maxKeyBytes: host.settings.limits.maxKeyBytes,
      currentTrace: () => host.currentTrace(),
      packEvent: (event) => packEvent(host, event),
      checkEvent,
      isClusterUpgraded,
      draftReminder: (activation, name, options) => reminders.draft(activation, name, options),
    },
    maySpill: ({ provider, section }) =>
      provider.rowLimits !== undefined && (rowSectionOf(section).rows !== undefined || isClusterUpgraded()),
    isStateless: (grainType) => catalog.typeOf(grainType).isStateless,
    codeOf: (grainType) => codes.get(grainType) ?? 0,
    storageFor,
    missingReminders: (grainType) => providers.missing("reminders", "default", `Grain type "${grainType}"`),
  });
  const letters: OutboxLetterNeeds = {
    ...sending,
    commits,
    storageFor,
    serveOnce: (turn, handle) => commits.requests.serve(turn, handle),
    isClusterUpgraded,
    hasMethod: (grainType, name) => catalog.typeOf(grainType).spec.bindings.some(({ method }) => method.name === name),
  };
  catalog.add(lettersGrain(letters));
  catalog.extend(hookBinding(letters));
  reminders.beforeUse = (activation) => commits.settleReminders(activation);
  reminders.runtimeTicks.set(WAKE_UP, (activation, record) =>
    commits.onWakeUp(activation, record, codec.restore(payloadOf(record)) as WakeUpPayload | undefined),
  );
  return commits;
}
