import * as v from "valibot";
import { ConfigError } from "../errors/index.ts";
import { didYouMean } from "./suggestion.ts";

type ErrorClass = new (message: string) => Error;

/** An object of options in which an unknown key is an error that suggests the nearest known one. */
export function optionsObject<const Entries extends v.ObjectEntries>(
  entries: Entries,
): v.StrictObjectSchema<Entries, v.ErrorMessage<v.StrictObjectIssue>> {
  const known = Object.keys(entries);
  return v.strictObject(entries, (issue) => {
    if (issue.expected === "Object") return "must be an object";
    if (issue.expected !== "never") return "is required";
    return `is not an option.${didYouMean(String(issue.input), known) || ` The options are: ${known.join(", ")}.`}`;
  });
}

/** A whole number within bounds. */
export function integerOption(min: number, max: number = Number.MAX_SAFE_INTEGER): v.GenericSchema<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  const message = (issue: v.BaseIssue<unknown>): string => `must be a whole number ${range}, not ${issue.received}`;
  return v.pipe(v.number(message), v.integer(message), v.minValue(min, message), v.maxValue(max, message));
}

/** A duration in milliseconds. */
export function durationOption(minMs: number = 1): v.GenericSchema<number> {
  const message = (issue: v.BaseIssue<unknown>): string =>
    `must be a number of milliseconds, at least ${minMs}, not ${issue.received}`;
  return v.pipe(v.number(message), v.finite(message), v.minValue(minMs, message));
}

/** A function, taken on trust to have the right signature. */
export function functionOption<Signature>(): v.GenericSchema<Signature> {
  return v.custom<Signature>((value) => typeof value === "function", "must be a function");
}

// The library's own messages quote the value, which may be a secret.
export function expectation(issue: v.BaseIssue<unknown>): string {
  return issue.expected === null ? `is not a valid ${issue.type}` : `must be ${issue.expected}`;
}

/** Validates options and fills in their defaults, or throws one error that lists every fault. */
export function parseOptions<Schema extends v.GenericSchema>(
  subject: string,
  schema: Schema,
  input: unknown,
  Failure: ErrorClass = ConfigError,
): v.InferOutput<Schema> {
  const result = v.safeParse(schema, input, { message: expectation, abortPipeEarly: true });
  if (result.success) return result.output;
  const faults = result.issues.map((issue) => {
    const path = v.getDotPath(issue);
    const fault = path === null ? `The options ${issue.message}` : `"${path}" ${issue.message}`;
    return /[.?]$/.test(fault) ? fault : `${fault}.`;
  });
  throw new Failure(`Invalid options for ${subject}: ${faults.join(" ")}`);
}
