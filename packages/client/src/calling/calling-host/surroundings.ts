import { currentScope } from "@quern/core/calls";
import {
  type Environment,
  type LogFields,
  type Logger,
  systemClock,
  systemHeapLimitBytes,
  systemHeapUse,
  systemRandom,
} from "@quern/core/environment";
import { grpcNetwork } from "../../transport/grpc/index.ts";
import { defaultLogger, guardedLogger } from "../logging/index.ts";
import { TlsCredentials } from "../../transport/tls/index.ts";
import type { CallingPlan } from "./calling-builder.ts";
import type { CallingSettings } from "./options.ts";

/** The request context's "correlationId" is the one value of it that is logged. */
function fieldsOfScope(): LogFields | undefined {
  const { turn, context } = currentScope() ?? {};
  const trace = turn?.headers?.trace;
  return {
    ...(turn && { call: turn.label }),
    ...(typeof trace === "string" && { traceId: trace.slice(3, 35) }),
    ...(typeof context?.correlationId === "string" && { correlationId: context.correlationId.slice(0, 128) }),
  };
}

export function loggerOf(plan: CallingPlan, settings: CallingSettings): Logger {
  return guardedLogger(plan.log ?? defaultLogger(settings.logLevel), fieldsOfScope);
}

/** The environment and logger that a builder was given, or the real ones. */
export function surroundingsOf(
  plan: CallingPlan,
  settings: CallingSettings,
): { environment: Environment; log: Logger } {
  const log = loggerOf(plan, settings);
  const environment = plan.environment ?? {
    clock: systemClock,
    livenessClock: systemClock,
    random: systemRandom,
    network: grpcNetwork({ tls: settings.tls && new TlsCredentials(settings.tls, log) }),
    heapUse: systemHeapUse,
    heapLimitBytes: systemHeapLimitBytes(),
  };
  return { environment, log };
}
