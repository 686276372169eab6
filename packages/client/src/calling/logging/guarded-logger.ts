import { catchRejection, type LogFields, type Logger } from "@quern/core/environment";

/** Keeps a logger that throws from breaking the runtime, and adds the fields of the running call to each line. */
export function guardedLogger(log: Logger, currentFields: () => LogFields | undefined): Logger {
  const guard =
    (level: "debug" | "info" | "warn" | "error"): Logger["info"] =>
    (fields, message) => {
      try {
        catchRejection<unknown>(log[level]({ ...currentFields(), ...fields }, message));
      } catch {
        // There is nowhere left to report it.
      }
    };
  return {
    debug: guard("debug"),
    info: guard("info"),
    warn: guard("warn"),
    error: guard("error"),
    child(fields) {
      try {
        return guardedLogger(log.child(fields), currentFields);
      } catch {
        return guardedLogger(log, () => ({ ...fields, ...currentFields() }));
      }
    },
  };
}
