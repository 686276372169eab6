import { fileURLToPath } from "node:url";

/**
 * Anything that can be measured: a command, in any language, whose last line of output is a `Measurement` as JSON.
 * Its environment has BENCH_WARMUP_MS, BENCH_MEASURE_MS and the scenario's own variables.
 */
export interface System {
  readonly name: string;
  readonly command: readonly [program: string, ...args: string[]];
  readonly variables?: Readonly<Record<string, string>>;
  /** Why it cannot run on this machine, if so. The other systems still run. */
  whyUnavailable?(): string | undefined;
}

export interface Measurement {
  /** By the names in the scenario's `figures`. */
  readonly figures: Readonly<Record<string, number>>;
  /** The work that was acknowledged, and the work found afterwards in the system's state. They must be equal. */
  readonly check: { readonly expected: number; readonly actual: number };
}

export interface Figure {
  readonly name: string;
  readonly unit: string;
  readonly targets?: readonly Target[];
}

/** Bounds for the first system's median, or with `ratioTo` for its ratio to that system. */
export interface Target {
  readonly ratioTo?: string;
  readonly atLeast?: number;
  readonly atMost?: number;
}

/** What all systems of a scenario share, such as a database server. */
export interface Stage {
  readonly variables: Readonly<Record<string, string>>;
  stop(): Promise<void>;
}

/** The default export of a file in bench/scenarios. The file's name is the scenario's. */
export interface Scenario {
  readonly description: string;
  readonly figures: readonly Figure[];
  /** The first is the subject: each ratio is its figure over another system's. */
  readonly systems: readonly System[];
  /** For a long one: at most this many rounds. */
  readonly maxRounds?: number;
  whyUnavailable?(): string | undefined;
  setUp?(): Promise<Stage>;
}

/** The command that runs a TypeScript file of bench/systems, or the one at a URL. */
export function nodeProgram(file: string | URL, ...args: string[]): System["command"] {
  return [
    process.execPath,
    "--expose-gc",
    "--import",
    "tsx",
    fileURLToPath(new URL(file, new URL("../systems/", import.meta.url))),
    ...args,
  ];
}
