import { dirname, relative, resolve } from "node:path";
import { type GenerateOptions, generate } from "@quern/codegen";
import { ERROR_CATALOGUE, runtimeErrors } from "@quern/core/errors";
import { didYouMean } from "@quern/core/option-parsing";
import type { Command } from "commander";
import { changesIn, configOf, type ProjectFlags, stopSignal } from "../project/index.ts";
import { install, ownSource, scaffold } from "../scaffold/index.ts";
import { command, EXIT, Mistake, reportFailure, show, table, withConfig } from "../terminal/index.ts";

function create(folder: string, flags: { json?: boolean; install: boolean; from?: string }): void {
  const source = flags.from ?? ownSource();
  const files = scaffold(folder, source);
  if (flags.install) install(folder);
  const steps = [`cd ${folder}`, ...(flags.install ? [] : ["npm install"]), "npm test", "npm run dev"];
  show(
    flags.json,
    { folder: resolve(folder), source, files },
    () => `The project is ready. Next:\n${steps.map((step) => `  ${step}`).join("\n")}`,
  );
}

function explain(given: string | undefined, { json }: ProjectFlags): void {
  const all = Array.from(ERROR_CATALOGUE, ([code, explanation]) => ({ code, ...explanation }));
  if (given === undefined) return show(json, all, () => table(all.map(({ code, cause }) => [code, cause])));
  const code = Object.hasOwn(runtimeErrors, given)
    ? new (runtimeErrors[given] as (typeof runtimeErrors)[string])("").code
    : given.toUpperCase().replaceAll("-", "_");
  const found = all.find((entry) => entry.code === code);
  if (found === undefined)
    throw new Mistake(
      `There is no error code "${given}".${didYouMean(code, ERROR_CATALOGUE.keys()) || ' "quern explain" lists them.'}`,
    );
  show(json, found, () => `${found.code}\n\nCause:  ${found.cause}\nRemedy: ${found.remedy}`);
}

type CodegenFlags = GenerateOptions & { json?: boolean; watch?: boolean; frozen?: boolean };

async function generateOnce({ json, frozen = false, watch: _watch, ...options }: CodegenFlags): Promise<boolean> {
  const check = options.check === true || frozen;
  const result = await generate({ ...options, check });
  const passed = result.passed && !(frozen && result.changed.length > 0);
  const lines = [
    ...result.problems.map(({ file, line, message }) => `${relative("", file)}:${line}: ${message}`),
    ...result.breaks.map((text) => `Breaking: ${text}`),
    ...result.changed.map((file) =>
      check ? `${relative("", file)} is out of date. Run quern codegen.` : `Wrote ${relative("", file)}.`,
    ),
  ];
  const verdict = passed
    ? check
      ? "Nothing breaks."
      : "Up to date."
    : result.breaks.length > 0
      ? "If nothing that is deployed or stored depends on it, run quern codegen --accept-breaking."
      : "";
  show(json, { ...result, passed }, () => [...lines, verdict].join("\n").trimEnd());
  return passed;
}

async function codegen(flags: CodegenFlags): Promise<void> {
  if (!flags.watch) return void (process.exitCode = (await generateOnce(flags)) ? 0 : EXIT.failed);
  const project = resolve(flags.project ?? "tsconfig.json");
  for await (const _change of changesIn(project.endsWith(".json") ? dirname(project) : project, stopSignal())) {
    await generateOnce(flags).catch((error: unknown) => reportFailure(error, flags.json === true));
  }
}

async function printSql(flags: ProjectFlags): Promise<void> {
  const { use, providers } = await configOf(flags);
  const backEnds = [...new Set([use, ...providers.map(({ backEnd }) => backEnd)])] as (
    | { schemaSql?(): string }
    | undefined
  )[];
  const scripts = backEnds.flatMap((backEnd) => backEnd?.schemaSql?.() ?? []);
  if (scripts.length === 0) throw new Mistake("The configuration has no SQL back end.");
  show(flags.json, scripts, () => scripts.join("\n"));
}

export function addAuthoringCommands(program: Command): void {
  command(program, "new <folder>", "write a working project with a grain and a test", ["quern new shop"])
    .option("--no-install", "do not run npm install")
    .option("--from <source>", "the git URL or tarball to depend on (default: that of this copy)")
    .action(create);
  command(
    program,
    "codegen",
    "write contracts for the interfaces tagged @grain, and lock contracts, states and tables",
    ["quern codegen --watch", "quern codegen --check"],
  )
    .option("-p, --project <file>", "default: tsconfig.json")
    .option("-o, --output <file>", "default: src/contracts.generated.ts")
    .option("--lock <file>", "default: quern.lock.json")
    .option("--watch", "run again when a file changes")
    .option("--check", "write nothing, and fail if a change would break a running cluster or stored data")
    .option("--frozen", "as --check, and also fail if a file is out of date")
    .option("--accept-breaking", "update the lock in spite of breaking changes")
    .action(codegen);
  command(program, "explain [code]", "give an error's cause and remedy", [
    "quern explain DEADLOCK",
    "quern explain CallTimeoutError",
  ]).action(explain);
  withConfig(
    command(program, "config", "check the configuration, and print it without its secrets", [
      "quern config --env production",
    ]),
  ).action(async (flags: ProjectFlags) => {
    const config = await configOf(flags);
    show(flags.json, config.toJSON(), () => JSON.stringify(config, undefined, 2));
  });
  withConfig(
    command(program, "sql", "print the SQL that sets up the configured databases, for setUp: false", [
      "quern sql --env production > quern.sql",
    ]),
  ).action(printSql);
}
