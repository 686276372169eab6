import type { LogFields, Logger } from "@quern/core/environment";
import { describeThrown } from "./describe.ts";

/** Puts a process's log into the trace. */
export function traceLogger(trace: (line: string) => void, bound: LogFields = {}): Logger {
  const write = (fields: LogFields, message: string): void => {
    const { err, silo: _silo, ...rest } = { ...bound, ...fields };
    trace(`${message} ${JSON.stringify(rest)}${err === undefined ? "" : `: ${describeThrown(err)}`}`);
  };
  return {
    debug: write,
    info: write,
    warn: write,
    error: write,
    child: (more) => traceLogger(trace, { ...bound, ...more }),
  };
}
