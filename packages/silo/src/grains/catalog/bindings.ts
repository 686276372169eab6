import { describeMethod, type Method } from "@quern/core/contracts";
import { catchRejection } from "@quern/core/environment";
import { InvalidArgumentError, UnknownMethodError } from "@quern/core/errors";
import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { Access, Binding, CallTurn, Invoke, TurnHost } from "../activations/index.ts";

/** Wraps the methods that a feature has a part in, and gives the others back as they are. */
export type MethodDecorator = (invoke: Invoke, method: Method) => Invoke;

export function accessOf({ options }: Method, isReentrant: boolean): Access {
  // Locks guard a transaction's state. If it held the grain as well, two transfers in opposite directions would deadlock.
  const mayTransact = options.transaction !== undefined && !["suppress", "notAllowed"].includes(options.transaction);
  if (isReentrant || options.alwaysInterleave || mayTransact) return "free";
  return options.readOnly ? "read" : "write";
}

/** Calls the instance's method of that name. */
export function invokeMethod({ grainType, name }: Method): Invoke {
  return (turn, args) => {
    const instance = turn.host.instance as Record<string, unknown>;
    const method = instance[name];
    if (typeof method !== "function") {
      throw new UnknownMethodError(
        `The contract "${grainType}" lists "${name}", but its grain has no such method. Add it.`,
      );
    }
    turn.hasStarted = true;
    return Reflect.apply(method, instance, args);
  };
}

function valuesOf({ grainType, name }: Method, results: readonly StandardSchemaV1.Result<unknown>[]): unknown[] {
  const faults = results.flatMap(({ issues = [] }, index) =>
    issues.slice(0, 10).map(({ path = [], message }) => {
      const steps = path.map((step) => `.${String(typeof step === "object" ? step.key : step)}`);
      return `arguments[${index}]${steps.join("")}: ${message}`;
    }),
  );
  if (faults.length > 0)
    throw new InvalidArgumentError(`${grainType}.${name} refused its arguments. ${faults.join("; ")}`);
  return results.map((result) => (result as StandardSchemaV1.SuccessResult<unknown>).value);
}

/** Gives the method the output of its schemas, or refuses the call. */
export const validateArguments: MethodDecorator = (invoke, method) => {
  const schemas = method.options.args;
  if (schemas === undefined || schemas.length === 0) return invoke;
  return (turn, args) => {
    const proceed = (results: readonly StandardSchemaV1.Result<unknown>[]): unknown =>
      invoke(turn, [...valuesOf(method, results), ...args.slice(schemas.length)]);
    // If a later schema throws, nobody awaits an earlier one.
    const results = schemas.map((schema, index) => {
      const result = schema["~standard"].validate(args[index]);
      return "then" in result ? catchRejection(result) : result;
    });
    if (!results.some((result) => "then" in result)) return proceed(results as StandardSchemaV1.Result<unknown>[]);
    return Promise.all(results.map(async (result) => result)).then((all) => turn.proceed(() => proceed(all)));
  };
};

export interface RuntimeMethod {
  readonly access?: Access;
  /** Default "internal". */
  readonly exposure?: Binding["exposure"];
  readonly isExpected?: Binding["isExpected"];
  readonly servesPart?: boolean;
  /** An open method sets `turn.hasStarted` once it has decided to serve the call. */
  readonly run: (activation: TurnHost, args: never, turn: CallTurn) => unknown;
}

/** Binds a method of the runtime's own. By default it is a free turn. */
export function runtimeBinding(
  name: string,
  { access = "free", exposure = "internal", isExpected, servesPart, run }: RuntimeMethod,
): Binding {
  const invoke: Invoke = (turn, args) => {
    turn.hasStarted = exposure === "internal";
    return run(turn.host, args as never, turn);
  };
  return { method: describeMethod("$", name, 0, {}), access, exposure, invoke, isExpected, servesPart };
}
