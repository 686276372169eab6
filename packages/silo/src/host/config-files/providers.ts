import { resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { Configuration, ConfiguredProvider } from "@quern/core/loaded-config";
import { messageOf } from "@quern/core/errors";
import type { BackEnd } from "@quern/core/stores";
import { type BackEndModule, loadBackEndModule } from "./back-ends.ts";
import { conform } from "./conform.ts";
import type { Faults } from "./faults.ts";
import type { Secrets } from "./secrets.ts";
import { PROVIDER_SECTIONS } from "./sections.ts";
import { isSettings, type Path, type Settings, valueAt } from "./settings.ts";

/** Makes the back ends that settings describe, and reports those that it cannot make. Nothing connects. */
export class ProviderMaker {
  readonly #directory: string;
  readonly #secrets: Secrets;
  readonly #faults: Faults;
  readonly #made: { readonly recipe: Settings; readonly backEnd: BackEnd }[] = [];

  constructor(directory: string, secrets: Secrets, faults: Faults) {
    this.#directory = directory;
    this.#secrets = secrets;
    this.#faults = faults;
  }

  async make(settings: Settings): Promise<Pick<Configuration, "use" | "providers">> {
    let use: BackEnd | undefined;
    const providers: ConfiguredProvider[] = [];
    for (const [section, { role, isNamed }] of Object.entries(PROVIDER_SECTIONS)) {
      const content = settings[section];
      if (!isSettings(content)) continue;
      for (const path of isNamed ? Object.keys(content).map((name) => [section, name]) : [[section]]) {
        const backEnd = await this.#backEnd(valueAt(settings, path), path);
        if (backEnd === undefined) continue;
        if (role === undefined) use = backEnd;
        else if (backEnd.roles.includes(role)) providers.push({ role, name: path[1] ?? "default", backEnd });
        else
          this.#faults.add(
            path,
            `needs the role "${role}", and ${backEnd.kind} offers only ${backEnd.roles.join(", ")}`,
          );
      }
    }
    return { use, providers };
  }

  async #backEnd(described: unknown, path: Path): Promise<BackEnd | undefined> {
    // The file's schema has reported any other shape.
    if (!isSettings(described) || typeof described.kind !== "string") return undefined;
    const { kind, ...written } = described;
    let module: BackEndModule;
    try {
      module = await loadBackEndModule(kind, this.#directory);
    } catch (error) {
      this.#faults.add([...path, "kind"], messageOf(error));
      return undefined;
    }
    const options = module.schema ? (conform(module.schema, written, path, this.#faults) as Settings) : written;
    if (this.#faults.hasAnyWithin(path)) return undefined;
    try {
      return this.#create(module, options);
    } catch (error) {
      this.#faults.add(path, `was refused: ${messageOf(error)}`);
      return undefined;
    }
  }

  #create({ kind, create }: BackEndModule, written: Settings): BackEnd {
    // Not the working folder, or starting from another one would begin with an empty database.
    const options =
      kind === "sqlite" ? { ...written, path: resolve(this.#directory, written.path as string) } : written;
    const recipe = { kind, options };
    // One back end, and so one pool of connections, for sections that say the same.
    const same = this.#made.find((made) => isDeepStrictEqual(made.recipe, recipe));
    if (same !== undefined) return same.backEnd;
    const created = create(options);
    if (typeof created?.open !== "function" || !Array.isArray(created.roles)) {
      throw new Error("its module did not return a back end, with kind, roles and open()");
    }
    const backEnd = this.#secrets.guard(created);
    this.#made.push({ recipe, backEnd });
    return backEnd;
  }
}
