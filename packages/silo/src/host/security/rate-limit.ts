import type { IncomingCall, IncomingFilter } from "@quern/core/calls";
import { functionOption, integerOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import * as v from "valibot";
import { overloaded, runningTurn } from "../../grains/activations/index.ts";

/** What `rateLimit` takes. */
export interface RateLimitOptions {
  readonly perSecond: number;
  /** How many calls may come at once; default one second's worth. */
  readonly burst?: number;
  /** Names the budget that a call draws on, or gives undefined to exempt it. Default: the caller's id. */
  readonly by?: (call: IncomingCall) => string | undefined;
}

const MAX_BUDGETS = 100_000;
const rateOptions = optionsObject({
  perSecond: v.pipe(v.number(), v.gtValue(0, "must be above 0")),
  burst: v.optional(integerOption(1)),
  by: v.optional(functionOption<NonNullable<RateLimitOptions["by"]>>()),
});

/** A filter that refuses calls from outside the cluster beyond a rate. Each silo counts for itself. */
export function rateLimit(options: RateLimitOptions): IncomingFilter {
  const {
    perSecond,
    burst = Math.ceil(perSecond),
    by = ({ caller }: IncomingCall): string => caller?.id ?? "",
  } = parseOptions("rateLimit", rateOptions, options);
  const stepMs = 1000 / perSecond;
  /** For each silo and budget, when it will be full again. The least recently used come first. */
  const silos = new WeakMap<object, Map<string, number>>();
  return (call, next) => {
    const name = call.isExternal ? by(call) : undefined;
    if (name === undefined) return next();
    const { site } = runningTurn().host;
    const budgets = silos.get(site) ?? new Map<string, number>();
    const now = site.clock.now();
    const fullAt = Math.max(budgets.get(name) ?? now, now);
    if (fullAt - now > (burst - 1) * stepMs + 1e-6)
      throw overloaded(`The rate limit of ${perSecond} calls a second is reached.`);
    budgets.delete(name);
    silos.set(site, budgets.set(name, fullAt + stepMs));
    if (budgets.size > MAX_BUDGETS) budgets.delete(budgets.keys().next().value as string);
    return next();
  };
}
