import { join } from "node:path";
import type { TypeDefinition } from "@quern/core/codec";
import type { Configuration } from "@quern/core/loaded-config";
import type { Contract } from "@quern/core/contracts";
import { loadPeer } from "@quern/core/option-parsing";
import type { BackEnd, Role } from "@quern/core/stores";
import { sqlite } from "@quern/providers/sqlite";
import { loadConfig } from "@quern/silo";
import { importDefault } from "@quern/silo/host/builder";

export interface ProjectFlags {
  readonly config?: string;
  readonly env?: string;
  readonly json?: boolean;
}

/** What the application's modules register that a client needs too. */
export interface Registrations {
  readonly contracts: Contract[];
  readonly types: TypeDefinition[];
}

export function configOf({ config, env }: ProjectFlags): Promise<Configuration> {
  return loadConfig({ path: config, environment: env });
}

export function backEndFor(
  { providers, use }: Configuration,
  role: Role,
  name: string = "default",
): BackEnd | undefined {
  const named = providers.find((provider) => provider.role === role && provider.name === name)?.backEnd;
  return named ?? (name === "default" && use?.roles.includes(role) ? use : undefined);
}

/** Where `quern dev` keeps what the configuration gives no back end. */
export function developmentDatabase({ directory }: Configuration): { path: string; backEnd: BackEnd } {
  const path = join(directory, ".quern", "dev.db");
  return { path, backEnd: sqlite({ path }) };
}

/** Lets the modules that the configuration names be TypeScript. */
export async function prepareModules({ grains, plugins }: Configuration): Promise<void> {
  const modules = [...grains, ...plugins.map((plugin) => (typeof plugin === "string" ? plugin : plugin.module))];
  if (!modules.some((module) => /\.[cm]?tsx?$/.test(module))) return;
  (await loadPeer("Running TypeScript", "tsx", () => import("tsx/esm/api"))).register();
}

/** Runs the grains modules against a builder that only takes notes. Nothing starts. */
export async function registrationsOf(config: Configuration): Promise<Registrations> {
  const found: Registrations = { contracts: [], types: [] };
  const builder: object = new Proxy(
    {},
    {
      get: (_, method) =>
        method === "then"
          ? undefined
          : (subject: never, settings: unknown): object => {
              if (method === "addGrain" || method === "addGrainFactory") found.contracts.push(subject);
              if (method === "addType") found.types.push(subject);
              if (method === "addPlugin")
                (subject as { configure(builder: object, settings: unknown): void }).configure(builder, settings ?? {});
              return builder;
            },
    },
  );
  await prepareModules(config);
  for (const specifier of config.grains) {
    const add = await importDefault(specifier, config, "The grains module");
    if (typeof add === "function") await add(builder);
  }
  return found;
}
