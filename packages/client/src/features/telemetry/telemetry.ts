import type { Attributes, Context, Histogram, Meter, SpanKind, Tracer } from "@opentelemetry/api";
import { currentScope } from "@quern/core/calls";
import type { Wire } from "@quern/core/codec";
import type { Clock } from "@quern/core/environment";
import { QuernError } from "@quern/core/errors";
import type { CallingHost } from "../../calling/calling-host/index.ts";

type Api = typeof import("@opentelemetry/api");

const TRACE_PARENT = /^00-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(?: (.{1,512}))?$/;
const SECONDS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

export interface Operation {
  readonly name: string;
  readonly kind: keyof typeof SpanKind;
  readonly parent: Context;
  /** For the span and the histogram, so each must have few values. */
  readonly labels: Attributes;
  /** For the span alone. */
  readonly details?: Attributes;
  readonly duration: Histogram;
}

/** A silo that rejoins keeps its host, whose calls must not be counted twice. */
const started = new WeakMap<CallingHost, Telemetry>();

/** Traces and metrics through the OpenTelemetry API. */
export class Telemetry {
  readonly meter: Meter;
  readonly #api: Api;
  readonly #tracer: Tracer;
  readonly #clock: Clock;

  private constructor(api: Api, clock: Clock) {
    this.#api = api;
    this.#tracer = api.trace.getTracer("quern");
    this.meter = api.metrics.getMeter("quern");
    this.#clock = clock;
  }

  /** Without a registered SDK it gives undefined, and no call ever meets telemetry. */
  static async start(host: CallingHost): Promise<Telemetry | undefined> {
    const registered = Reflect.get(globalThis, Symbol.for("opentelemetry.js.api.1")) as
      | { trace?: unknown; metrics?: unknown }
      | undefined;
    if ((registered?.trace ?? registered?.metrics) === undefined) return undefined;
    const known = started.get(host);
    if (known !== undefined) return known;
    const telemetry = new Telemetry(await import("@opentelemetry/api"), host.environment.clock);
    telemetry.#watchCalls(host);
    started.set(host, telemetry);
    return telemetry;
  }

  histogram(name: string, description: string): Histogram {
    return this.meter.createHistogram(name, { description, unit: "s", advice: { explicitBucketBoundaries: SECONDS } });
  }

  /** The context that a `traceparent` stands for, with its `tracestate` after a space. */
  contextOf(trace: Wire): Context {
    const { ROOT_CONTEXT, trace: spans, createTraceState } = this.#api;
    const [, traceId, spanId, flags, state] = (typeof trace === "string" && TRACE_PARENT.exec(trace)) || [];
    if (traceId === undefined || spanId === undefined) return ROOT_CONTEXT;
    const traceFlags = Number.parseInt(flags ?? "0", 16);
    return spans.setSpanContext(ROOT_CONTEXT, {
      traceId,
      spanId,
      traceFlags,
      isRemote: true,
      ...(state && { traceState: createTraceState(state) }),
    });
  }

  /** In a turn, the active span counts only if it is of the turn's trace: another call may have started this turn. */
  current(): Context {
    const { context, trace } = this.#api;
    const turn = currentScope()?.turn;
    const active = context.active();
    if (turn === undefined) return active;
    const own = this.contextOf(turn.headers?.trace);
    const traceId = trace.getSpanContext(own)?.traceId;
    return traceId !== undefined && trace.getSpanContext(active)?.traceId === traceId ? active : own;
  }

  /** `work` gets the new span, in the form in which it travels. */
  async observe<T>(
    { name, kind, parent, labels, details, duration }: Operation,
    work: (trace: Wire) => Promise<T>,
  ): Promise<T> {
    const { context, trace, SpanKind: kinds, SpanStatusCode } = this.#api;
    const span = this.#tracer.startSpan(name, { kind: kinds[kind], attributes: { ...labels, ...details } }, parent);
    const inner = trace.setSpan(parent, span);
    const startedAt = this.#clock.now();
    let failure: Attributes | undefined;
    try {
      return await context.with(inner, () => work(this.#traceOf(inner)));
    } catch (error) {
      // Neither the message, which may quote arguments, nor the name, of which there may be any number.
      failure = { "error.type": error instanceof QuernError ? error.code : "application" };
      span.setAttributes(failure).setStatus({ code: SpanStatusCode.ERROR });
      throw error;
    } finally {
      span.end();
      duration.record((this.#clock.now() - startedAt) / 1000, { ...labels, ...failure });
    }
  }

  #traceOf(context: Context): Wire {
    const span = this.#api.trace.getSpanContext(context);
    if (span === undefined || !this.#api.isSpanContextValid(span)) return undefined;
    const state = span.traceState?.serialize();
    return `00-${span.traceId}-${span.spanId}-${span.traceFlags.toString(16).padStart(2, "0")}${state ? ` ${state}` : ""}`;
  }

  #watchCalls(host: CallingHost): void {
    const duration = this.histogram("quern.client.call.duration", "Calls made here, until their reply");
    host.currentTrace = () => this.#traceOf(this.current());
    host.caller.filters.unshift((call, next) => {
      const { grainId, method } = call;
      if (grainId.type.startsWith("$") || method.startsWith("$")) return next();
      const parent = call.headers?.trace === undefined ? this.current() : this.contextOf(call.headers.trace);
      const labels = { "rpc.system": "quern", "rpc.service": grainId.type, "rpc.method": method };
      return this.observe({ name: `${grainId.type}/${method}`, kind: "CLIENT", parent, labels, duration }, (trace) => {
        if (trace !== undefined) call.headers = { ...call.headers, trace };
        return next();
      });
    });
  }
}
