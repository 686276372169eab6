import { isDeepStrictEqual } from "node:util";
import type { Shape } from "@quern/core/shapes";
import type { ContractModel, MethodModel, Model, TableModel } from "../model/index.ts";
import { type Misfit, Subtyping } from "./subtyping.ts";

function show({ path, given, taken }: Misfit): string {
  return `${path === "" ? "" : `at ${path}, `}${given} does not fit ${taken}`;
}

function parameterOf({ parameters, rest }: MethodModel, index: number): Shape | undefined {
  return parameters[index]?.[1] ?? (rest && { anyOf: [rest, "undefined"] });
}

class Comparison {
  /** Old values for new code. */
  readonly #forward: Subtyping;
  /** New values for old code. */
  readonly #backward: Subtyping;

  constructor(before: Model, after: Model) {
    this.#forward = new Subtyping(before.shapes, after.shapes);
    this.#backward = new Subtyping(after.shapes, before.shapes);
  }

  *contract(name: string, before: ContractModel, after: ContractModel | undefined): Generator<string> {
    if (after === undefined)
      return yield `The contract ${name} was removed or renamed. Its callers would fail, and its stored state be lost sight of.`;
    if (!isDeepStrictEqual(before.key, after.key))
      yield `The key of ${name} changed. Stored state would no longer be found. Make a new grain type.`;
    if (after.version < before.version)
      yield `The version of ${name} went down from ${before.version}. Raise it again.`;
    const isRaised = after.version > before.version;
    const raise = `Raise the version of ${name} to ${before.version + 1}.`;
    for (const [method, old] of Object.entries(before.methods)) {
      const now = after.methods[method];
      if (now === undefined)
        yield `${name}.${method} was removed. Callers that are still running would fail. Keep it until they are gone.`;
      else yield* this.#method(`${name}.${method}`, old, now, isRaised ? undefined : raise);
    }
    for (const method of isRaised
      ? []
      : Object.keys(after.methods).filter((each) => !Object.hasOwn(before.methods, each))) {
      yield `${name}.${method} was added without a new version. A call could reach a silo that lacks it. ${raise}`;
    }
  }

  state(name: string, before: readonly Shape[], after: readonly Shape[]): Generator<string> {
    return this.#versions(`state "${name}"`, "Records", before, after);
  }

  *table(name: string, before: TableModel, after: TableModel): Generator<string> {
    if (!isDeepStrictEqual(before.key, after.key))
      yield `The key of the table "${name}" changed from ${JSON.stringify(before.key)} to ${JSON.stringify(after.key)}. Stored rows would be misread or no longer found. Restore it, and make a new table.`;
    yield* this.#versions(`table "${name}"`, "Rows", before.versions, after.versions);
  }

  *#versions(subject: string, stored: string, before: readonly Shape[], after: readonly Shape[]): Generator<string> {
    if (after.length < before.length)
      yield `The ${subject} lost a migration. ${stored} of version ${before.length} would be refused. Put it back.`;
    for (const [index, old] of before.slice(0, after.length).entries()) {
      // Both ways, since silos of two releases read each other's records during an upgrade.
      const misfit =
        this.#forward.misfit(old, after[index] as Shape) ?? this.#backward.misfit(after[index] as Shape, old);
      if (misfit !== undefined)
        yield `Version ${index + 1} of the ${subject} changed its shape without a migration: ${show(misfit)}. Restore it, and add .migrate(...).`;
    }
  }

  *#method(label: string, before: MethodModel, after: MethodModel, raise: string | undefined): Generator<string> {
    for (const option of ["oneWay", "streaming", "transaction"] as const) {
      if (before.options[option] !== after.options[option])
        yield `${label} changed its option ${option}, on which both sides must agree. Add a new method instead.`;
    }
    if (before.options.idempotent && !after.options.idempotent)
      yield `${label} is no longer idempotent, but running callers still retry it. Add a new method instead.`;
    if (!before.options.idempotent && after.options.idempotent && raise)
      yield `${label} became idempotent, so new callers would retry it on old silos. ${raise}`;
    for (let index = 0; index <= Math.max(before.parameters.length, after.parameters.length); index++) {
      const [old, now] = [parameterOf(before, index), parameterOf(after, index)];
      const subject = `The parameter "${(after.parameters[index] ?? before.parameters[index])?.[0] ?? "..."}" of ${label}`;
      const misfit = now && this.#forward.misfit(old ?? "undefined", now);
      if (misfit?.given === "undefined" && misfit.path === "")
        yield `${subject} is newly required, and running callers may not give it. Make it optional.`;
      else if (misfit)
        yield `${subject} was narrowed: ${show(misfit)}. Running callers would be refused. Keep taking what they send.`;
      else if (now === undefined && old && raise && this.#backward.misfit("undefined", old))
        yield `${subject} was removed, and old silos require it. ${raise}`;
    }
    const misfit = before.result === "undefined" ? undefined : this.#backward.misfit(after.result, before.result);
    if (misfit !== undefined)
      yield `The result of ${label} changed: ${show(misfit)}. Running callers do not expect that. Add a new method instead.`;
  }
}

/** Several definitions may share a name, so each old one needs a successor of its own. */
function* storedBreaks<Definition>(
  kind: "state" | "table",
  before: Readonly<Record<string, readonly Definition[]>>,
  after: Readonly<Record<string, readonly Definition[]>>,
  compare: (name: string, before: Definition, after: Definition) => Iterable<string>,
): Generator<string> {
  const successors = new Map(Object.entries(after));
  for (const [name, definitions] of Object.entries(before)) {
    const candidates = [...(successors.get(name) ?? [])];
    const unmatched = definitions.filter((definition) => {
      const match = candidates.findIndex((candidate) => [...compare(name, definition, candidate)].length === 0);
      if (match >= 0) candidates.splice(match, 1);
      return match < 0;
    });
    for (const definition of unmatched) {
      const candidate = candidates.shift();
      if (candidate !== undefined) yield* compare(name, definition, candidate);
      else
        yield `The ${kind} "${name}" was removed or renamed. What is stored under that name would no longer be read.`;
    }
  }
}

/** Why going from one model to the other would break a running cluster or stored data; empty if it would not. */
export function breaksBetween(before: Model, after: Model): string[] {
  const comparison = new Comparison(before, after);
  return [
    ...Object.entries(before.contracts).flatMap(([name, contract]) => [
      ...comparison.contract(name, contract, after.contracts[name]),
    ]),
    ...storedBreaks("state", before.states, after.states, (...pair) => comparison.state(...pair)),
    ...storedBreaks("table", before.tables, after.tables, (...pair) => comparison.table(...pair)),
  ];
}
