import { checkName } from "../option-parsing/index.ts";
import { checkFunction, runSteps, type Step, type Storable, settled, withStep } from "./migrations.ts";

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

function definition<T>(name: string, first: () => unknown, steps: readonly Step[]): StateDefinition<T> {
  const owner = `the state "${name}"`;
  const upgrade = (value: unknown, fromVersion: number): T => runSteps(owner, steps, value, fromVersion) as T;
  return Object.freeze({
    name,
    version: steps.length + 1,
    initial: () => upgrade(settled(`The initial value of ${owner}`, first()), 1),
    upgrade,
    migrate: <Next>(step: (previous: T) => Next) => definition<Next>(name, first, withStep(owner, steps, step)),
  });
}

/** Declares version 1 of a state. `initial` gives the value of a grain that has no record yet. */
export function defineState<T>(name: string, initial: () => T): StateDefinition<T> {
  checkName("state", name);
  checkFunction(`The initial value of the state "${name}"`, initial, `defineState("${name}", () => ({ count: 0 }))`);
  return definition(name, initial, []);
}
