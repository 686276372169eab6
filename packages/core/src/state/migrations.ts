import { ConfigError } from "../errors/index.ts";

/** Rejects, at compile time, a function that is async or that forgets to return. */
export type Storable<T> = 0 extends 1 & T
  ? unknown
  : [T] extends [PromiseLike<unknown> | void]
    ? { readonly mistake: "a state's value must be returned, and not as a promise" }
    : unknown;

export type Step = (previous: unknown) => unknown;

export function checkFunction(subject: string, candidate: unknown, example: string): void {
  if (typeof candidate !== "function") throw new ConfigError(`${subject} must be a function, as in ${example}.`);
}

export function settled(subject: string, value: unknown): unknown {
  if (!(value instanceof Promise)) return value;
  value.catch(() => {});
  throw new ConfigError(`${subject} gave a promise. It must return the value itself.`);
}

/** `owner` is such as 'the state "total"'. */
export function withStep(owner: string, steps: readonly Step[], step: unknown): Step[] {
  checkFunction(`A migration of ${owner}`, step, ".migrate((old) => ({ ...old, tags: [] }))");
  return [...steps, step as Step];
}

export function runSteps(owner: string, steps: readonly Step[], value: unknown, fromVersion: number): unknown {
  let current = value;
  for (let version = fromVersion; version <= steps.length; version++) {
    const subject = `The migration of ${owner} to version ${version + 1}`;
    const next = settled(subject, (steps[version - 1] as Step)(current));
    // In JavaScript, a forgotten `return` would otherwise wipe the record at the next write.
    if (next === undefined && current !== undefined) {
      throw new ConfigError(`${subject} gave undefined. Return the new value, or null for none.`);
    }
    current = next;
  }
  return current;
}
