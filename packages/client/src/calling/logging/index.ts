export { defaultLogger, LOG_LEVELS, type LogLevel } from "./default-logger.ts";
export { guardedLogger } from "./guarded-logger.ts";
