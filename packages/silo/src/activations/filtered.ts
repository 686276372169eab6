import { type IncomingCall, runFilters } from "@quern/core/calls";
import type { Turn } from "./turn.ts";

/** Runs `last` inside the silo's incoming filters. */
export function runFiltered(turn: Turn, args: unknown[], last: (args: unknown[]) => unknown): Promise<unknown> {
  const { host } = turn;
  const call: IncomingCall = {
    grainId: host.id,
    method: turn.name,
    args,
    caller: turn.caller,
    isExternal: turn.isExternal,
    grain: host.instance as object,
  };
  return runFilters(host.site.filters, call, () => turn.proceed(() => last(call.args)));
}
