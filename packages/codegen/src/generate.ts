import { existsSync } from "node:fs";
import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { ConfigError } from "@quern/core/errors";
import { loadPeer, optionsObject, parseOptions } from "@quern/core/option-parsing";
import * as v from "valibot";
import { emit } from "./emit.ts";
import { breaksBetween, lockText, parseLock } from "./lock/index.ts";
import type { Problem } from "./model/index.ts";

/** What `generate` takes. */
export interface GenerateOptions {
  /** Default "tsconfig.json". */
  readonly project?: string | undefined;
  /** Default "contracts.generated.ts", in the project's "src" folder if it has one. */
  readonly output?: string | undefined;
  /** Default "quern.lock.json", beside the project file. */
  readonly lock?: string | undefined;
  /** Only report, and write nothing. */
  readonly check?: boolean | undefined;
  /** Write the lock even though a change breaks it, as before a first release. */
  readonly acceptBreaking?: boolean | undefined;
}

/** What `generate` found. */
export interface GenerateResult {
  /** No problem, and no break that was not accepted. */
  readonly passed: boolean;
  /** With any of these, nothing is written. */
  readonly problems: readonly Problem[];
  /** Each says what would break, and what to do. With any of these, the lock stays as it is. */
  readonly breaks: readonly string[];
  /** The files that were written or, with `check`, that are out of date. */
  readonly changed: readonly string[];
}

const generateOptions = optionsObject({
  project: v.optional(v.string(), "tsconfig.json"),
  output: v.optional(v.string()),
  lock: v.optional(v.string()),
  check: v.optional(v.boolean(), false),
  acceptBreaking: v.optional(v.boolean(), false),
});
const MARK = "// Written by `quern codegen`.";

async function textOf(file: string): Promise<string | undefined> {
  return existsSync(file) ? (await readFile(file, "utf8")).replaceAll("\r\n", "\n") : undefined;
}

async function replace(file: string, text: string): Promise<void> {
  await mkdir(dirname(file), { recursive: true });
  await writeFile(`${file}.tmp`, text);
  await rename(`${file}.tmp`, file);
}

/** Writes a contract for each interface that is tagged `@grain` or `@observer`, and compares the project with its lock. */
export async function generate(options: GenerateOptions = {}): Promise<GenerateResult> {
  const { check, acceptBreaking, ...paths } = parseOptions("generate", generateOptions, options);
  const project = resolve(paths.project, paths.project.endsWith(".json") ? "" : "tsconfig.json");
  if (!existsSync(project))
    throw new ConfigError(`There is no ${project}. Run this in a TypeScript project, or give its path.`);
  const root = dirname(project);
  const output = resolve(
    paths.output ?? join(root, existsSync(join(root, "src")) ? "src" : "", "contracts.generated.ts"),
  );
  const lock = resolve(paths.lock ?? join(root, "quern.lock.json"));
  const [oldCode, oldLock] = await Promise.all([textOf(output), textOf(lock)]);
  if (oldCode?.includes(MARK) === false)
    throw new ConfigError(`${output} was not written by quern codegen, and is left alone. Choose another output.`);
  if (check && oldLock === undefined)
    throw new ConfigError(`There is no ${lock} to check against. Run quern codegen, and commit that file.`);

  const { readProject } = await loadPeer("Code generation", "ts-morph", () => import("./reading/index.ts"));
  const { model, declared, problems, importExtension } = readProject(project, output);
  if (problems.length > 0) return { passed: false, problems, breaks: [], changed: [] };
  const breaks = oldLock === undefined ? [] : breaksBetween(parseLock(oldLock, lock), model);
  const passed = breaks.length === 0 || acceptBreaking;
  const files = new Map<string, string>();
  const code = emit(declared, model.shapes, output, importExtension);
  if (code !== oldCode && (declared.length > 0 || oldCode !== undefined)) files.set(output, code);
  if (passed && lockText(model) !== oldLock) files.set(lock, lockText(model));
  if (!check) for (const [file, text] of files) await replace(file, text);
  return { passed, problems, breaks, changed: [...files.keys()] };
}
