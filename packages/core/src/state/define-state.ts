import { ConfigError } from "../errors/index.ts";
import { checkName } from "../option-parsing/index.ts";

/** Rejects, at compile time, a function that is async or that forgets to return. */
type Storable<T> = 0 extends 1 & T
  ? unknown
  : [T] extends [PromiseLike<unknown> | void]
    ? { readonly mistake: "a state's value must be returned, and not as a promise" }
    : unknown;

/** A named, versioned piece of grain state. Make one with `defineState`, and open it with `context.state`. */
export interface StateDefinition<T> {
  /** Part of each record's address: under another name, the state starts empty. */
  readonly name: string;
  /** 1, plus one for each migration. */
  readonly version: number;
  /** A fresh value for a grain that has no record: the first version's, taken through every migration. */
  initial(): T;
  /** Brings a value that was stored at `fromVersion` up to this version. */
  upgrade(value: unknown, fromVersion: number): T;
  /** The next version. `step` runs when an older record is read; the record changes at the next write. */
  migrate<Next>(step: ((previous: T) => Next) & NoInfer<Storable<Next>>): StateDefinition<Next>;
}

type Step = (previous: unknown) => unknown;

function checkFunction(subject: string, candidate: unknown, example: string): void {
  if (typeof candidate !== "function") throw new ConfigError(`${subject} must be a function, as in ${example}.`);
}

function settled(subject: string, value: unknown): unknown {
  if (!(value instanceof Promise)) return value;
  value.catch(() => {});
  throw new ConfigError(`${subject} gave a promise. It must return the value itself.`);
}

function definition<T>(name: string, first: () => unknown, steps: readonly Step[]): StateDefinition<T> {
  const upgrade = (value: unknown, fromVersion: number): T => {
    let current = value;
    for (let version = fromVersion; version <= steps.length; version++) {
      const subject = `The migration of the state "${name}" to version ${version + 1}`;
      const next = settled(subject, (steps[version - 1] as Step)(current));
      // In JavaScript, a forgotten `return` would otherwise wipe the record at the next write.
      if (next === undefined && current !== undefined) {
        throw new ConfigError(`${subject} gave undefined. Return the new value, or null for none.`);
      }
      current = next;
    }
    return current as T;
  };
  const subject = `The initial value of the state "${name}"`;
  return Object.freeze({
    name,
    version: steps.length + 1,
    initial: () => upgrade(settled(subject, first()), 1),
    upgrade,
    migrate<Next>(step: (previous: T) => Next): StateDefinition<Next> {
      checkFunction(`A migration of the state "${name}"`, step, ".migrate((old) => ({ ...old, tags: [] }))");
      return definition(name, first, [...steps, step as Step]);
    },
  });
}

/** Declares version 1 of a state. `initial` gives the value of a grain that has no record yet. */
export function defineState<T>(name: string, initial: () => T): StateDefinition<T> {
  checkName("state", name);
  checkFunction(`The initial value of the state "${name}"`, initial, `defineState("${name}", () => ({ count: 0 }))`);
  return definition(name, initial, []);
}
