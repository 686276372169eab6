import { type IncomingCall, runFilters } from "@quern/core/calls";
import { ActivationEndedError } from "@quern/core/errors";
import type { Turn } from "./turn.ts";

/**
 * Runs `last` inside the silo's incoming filters. A filter may answer before `last` has ended, as one with a timeout
 * does. `onEarly` then gets that outcome, and the result waits for `last`, so that no other turn starts beside it.
 */
export function runFiltered(
  turn: Turn,
  args: unknown[],
  last: (args: unknown[]) => unknown,
  onEarly?: (outcome: Promise<unknown>) => void,
): Promise<unknown> {
  const { host } = turn;
  const call: IncomingCall = {
    grainId: host.id,
    method: turn.name,
    args,
    caller: turn.caller,
    isExternal: turn.isExternal,
    grain: host.instance as object,
  };
  const runs: Promise<void>[] = [];
  let ended = 0;
  let isOver = false;
  const noteEnd = (): void => void ended++;
  const run = (): unknown => {
    if (isOver)
      throw new ActivationEndedError(`A filter went on to ${turn.label} after it had answered. Await next().`);
    const result = Promise.resolve(last(call.args));
    runs.push(Promise.prototype.then.call(result, noteEnd, noteEnd) as Promise<void>);
    return result;
  };
  const outcome = runFilters(host.site.filters, call, () => turn.proceed(run));
  const lingering = (): Promise<unknown> | undefined => {
    isOver = true;
    if (ended === runs.length) return undefined;
    onEarly?.(outcome);
    return Promise.all(runs).then(() => outcome);
  };
  return outcome.then(
    (value) => lingering() ?? value,
    (error: unknown) => lingering() ?? Promise.reject(error),
  );
}
