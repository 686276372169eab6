import { type CallingPlan, emptyCallingPlan } from "@quern/client/calling/calling-host";
import type { IncomingFilter } from "@quern/core/calls";
import type { LifecycleParticipant } from "@quern/core/lifecycle";
import type { BackEnd } from "@quern/core/stores";
import type { GrainRegistration, ProviderChoice, ServiceFactory } from "../wiring/index.ts";
import type { SinkRegistration } from "../../messaging/sinks/index.ts";
import type { SourceRegistration } from "../../messaging/sources/index.ts";
import type { Authenticate } from "../security/index.ts";
import type { Silo } from "./silo.ts";

/** Everything that a silo's builder has been given. */
export interface SiloPlan extends CallingPlan {
  readonly used: BackEnd[];
  readonly providers: ProviderChoice[];
  readonly grains: GrainRegistration[];
  readonly sources: SourceRegistration[];
  readonly sinks: SinkRegistration[];
  readonly retiredSinks: string[];
  readonly services: [name: string, factory: ServiceFactory<unknown>][];
  readonly incomingFilters: IncomingFilter[];
  readonly participants: LifecycleParticipant[];
  readonly startupTasks: ((silo: Silo, signal: AbortSignal) => unknown)[];
  /** Participants that need the silo itself. */
  readonly attachments: ((silo: Silo) => LifecycleParticipant)[];
  readonly pluginNames: string[];
  authenticate: Authenticate | undefined;
}

export function emptyPlan(): SiloPlan {
  return {
    ...emptyCallingPlan(),
    used: [],
    providers: [],
    grains: [],
    sources: [],
    sinks: [],
    retiredSinks: [],
    services: [],
    incomingFilters: [],
    participants: [],
    startupTasks: [],
    attachments: [],
    pluginNames: [],
    authenticate: undefined,
  };
}

/** A copy that later additions to either do not reach. */
export function copyPlan(plan: SiloPlan): SiloPlan {
  const entries = Object.entries(plan).map(([name, part]: [string, unknown]) => [
    name,
    Array.isArray(part) ? [...part] : part,
  ]);
  return Object.fromEntries(entries) as SiloPlan;
}

/** The ring's directory needs no round trip to a database, so only `useDirectory` replaces it. */
function defaultsOf(backEnd: BackEnd | undefined): ProviderChoice[] {
  return (
    backEnd?.roles.filter((role) => role !== "directory").map((role) => ({ role, name: "default", backEnd })) ?? []
  );
}

/** From the weakest claim to the strongest. */
export function providerChoices({ used, providers, config }: SiloPlan): ProviderChoice[] {
  const all = [...used.flatMap(defaultsOf), ...providers, ...defaultsOf(config?.use), ...(config?.providers ?? [])];
  const streams = new Map(all.filter(({ role }) => role === "streams").map(({ name, backEnd }) => [name, backEnd]));
  // Subscriptions and positions belong with the log that they point into.
  const beside = [...streams].filter(([, backEnd]) => backEnd.roles.includes("state"));
  return [
    ...all,
    ...beside.map(([name, backEnd]): ProviderChoice => ({ role: "state", name: `$streams:${name}`, backEnd })),
  ];
}
