import { createRequire } from "node:module";
import type { LogFields, Logger } from "@quern/core/environment";
import type { pino as Pino } from "pino";
import { readableLine } from "./readable-line.ts";

export const LOG_LEVELS = ["debug", "info", "warn", "error", "silent"] as const;
/** The least severe kind of message that the built-in logger writes. */
export type LogLevel = (typeof LOG_LEVELS)[number];

export interface LogOutput {
  readonly isTTY?: boolean;
  write(line: string): unknown;
}

/** An error's own fields are left out: they often hold arguments, queries or credentials. */
function describeError(thrown: unknown, depth: number = 0): unknown {
  if (!(thrown instanceof Error)) return { message: typeof thrown === "string" ? thrown : `a thrown ${typeof thrown}` };
  const { name: type, message, stack, cause, code } = thrown as NodeJS.ErrnoException;
  const described = { type, message, code: typeof code === "string" ? code : undefined, stack };
  return cause === undefined || depth >= 3 ? described : { ...described, cause: describeError(cause, depth + 1) };
}

function ignore(): void {}

/** Once nobody reads the pipe, a write is followed by an "error" event. Unheard, that would end the process. */
function standardError(): LogOutput {
  const { stderr } = process;
  const afterWrite = (error: unknown): void => {
    if (error) stderr.off("error", ignore).once("error", ignore);
  };
  return { isTTY: stderr.isTTY, write: (line) => stderr.write(line, afterWrite) };
}

function loadPino(output: LogOutput): Logger {
  const { pino } = createRequire(import.meta.url)("pino") as { pino: typeof Pino };
  return pino(
    { level: "debug", formatters: { level: (level) => ({ level }) }, serializers: { err: describeError } },
    { write: (line) => void output.write(output.isTTY ? readableLine(line) : line) },
  );
}

/** Writes to standard error: readable on a terminal, JSON otherwise. A program that logs nothing never loads pino. */
export function defaultLogger(level: LogLevel, output?: LogOutput): Logger {
  let writer: Logger | undefined;
  const loggerWith = (bound: LogFields): Logger => {
    const method = (name: Exclude<LogLevel, "silent">): Logger["info"] =>
      LOG_LEVELS.indexOf(name) < LOG_LEVELS.indexOf(level)
        ? () => {}
        : (fields, message) => (writer ??= loadPino(output ?? standardError()))[name]({ ...bound, ...fields }, message);
    return {
      debug: method("debug"),
      info: method("info"),
      warn: method("warn"),
      error: method("error"),
      child: (fields) => loggerWith({ ...bound, ...fields }),
    };
  };
  return loggerWith({});
}
