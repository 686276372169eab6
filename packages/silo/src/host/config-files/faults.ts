import { ConfigError } from "@quern/core/errors";
import { originOf } from "./layers.ts";
import type { Secrets } from "./secrets.ts";
import type { Layer, Path } from "./settings.ts";

/** Collects what is wrong with a configuration, so that one run shows all of it. */
export class Faults {
  readonly #layers: readonly Layer[];
  readonly #secrets: Secrets;
  readonly #lines = new Map<string, string>();

  constructor(layers: readonly Layer[], secrets: Secrets) {
    this.#layers = layers;
    this.#secrets = secrets;
  }

  /** `fault` continues a sentence that starts with the path. Only the first fault of a setting is kept. */
  add(path: Path, fault: string): void {
    const name = path.join(".");
    if (this.#lines.has(name)) return;
    const origin = originOf(this.#layers, path);
    const sentence = this.#secrets.redact(/[.?]$/.test(fault) ? fault : `${fault}.`);
    this.#lines.set(name, `"${name}"${origin === undefined ? "" : ` (${origin})`} ${sentence}`);
  }

  hasAnyWithin(path: Path): boolean {
    const name = path.join(".");
    return [...this.#lines.keys()].some((faulty) => faulty === name || faulty.startsWith(`${name}.`));
  }

  throwIfAny(): void {
    if (this.#lines.size === 0) return;
    throw new ConfigError(["The configuration is not valid:", ...this.#lines.values()].join("\n  "));
  }
}
