import { context as otelContext, metrics, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base";
import { defineState, defineStream } from "quern";
import { expect, it } from "vitest";
import { cluster, failure, grain } from "./rig.ts";

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}
const [exporter, reader] = [new InMemorySpanExporter(), new Reader()];
otelContext.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }));
metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));

const Sold = defineStream<number>("sold");
const Count = defineState("count", () => 0);
const Front = grain("Front", { buy: {}, fail: {} }, ({ context }) => ({
  buy: () => context.getGrain(Back.contract, context.key).sell(),
  fail: () => Promise.reject(new Error("secret")),
}));
const Back = grain(
  "Back",
  { sell: {} },
  ({ context }) => {
    const count = context.state(Count);
    context.onStream(Sold, () => context.setTimer(() => context.reminders.set("later", { dueMs: 10 }), { dueMs: 10 }));
    return { onReminder() {}, sell: () => count.write().then(() => context.getStream(Sold, context.key).publish(1)) };
  },
  { implicitStreams: [Sold] },
);
const start = () =>
  cluster({ silos: 2, configure: (builder, host) => (host.host === "silo1" ? Front : Back).add(builder) });

it("makes one connected trace through two silos, storage, a stream, a timer and a reminder, for each of two calls", async () => {
  const test = await start();
  const buy = (key: string) =>
    trace.getTracer("app").startActiveSpan(`request ${key}`, (span) =>
      test.client
        .getGrain(Front.contract, key)
        .buy()
        .finally(() => span.end()),
    );
  await Promise.all([buy("a"), buy("b")]);
  await test.advanceTime(1_000);
  const spans = exporter.getFinishedSpans();
  const pathTo = (span: any): string[] =>
    span
      ? [...pathTo(spans.find((each) => each.spanContext().spanId === span.parentSpanContext?.spanId)), span.name]
      : [];
  const paths = spans.map((span) => pathTo(span).join(" > "));
  for (const key of ["a", "b"]) {
    const called = `request ${key} > Front/buy > Front/buy > Back/sell`;
    for (const tail of [
      "storage read",
      "Back/sell > storage write",
      "Back/sell > Back/$event > Back/$timer > Back/$reminder",
    ])
      expect(paths).toContain(`${called} > ${tail}`);
  }
  expect(paths.filter((path) => !path.startsWith("request"))).toEqual([]);
  expect(new Set(spans.flatMap(({ attributes }) => attributes["quern.silo"] ?? [])).size).toBe(2);
});

it("reports metrics whose labels do not grow with keys or errors", async () => {
  const test = await start();
  for (let key = 0; key < 30; key++) await test.client.getGrain(Front.contract, `key-${key}`).buy();
  await failure(test.client.getGrain(Front.contract, "key-0").fail());
  const all = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
  const points = (name: string): any[] => all.find(({ descriptor }) => descriptor.name === name)!.dataPoints;
  expect(points("quern.activations").find(({ attributes }) => attributes["rpc.service"] === "Front").value).toBe(30);
  expect(
    points("quern.server.call.duration").filter(({ attributes }) => attributes["error.type"] === "application"),
  ).toHaveLength(1);
  for (const name of [
    "client.call.duration",
    "storage.duration",
    "calls.queued",
    "calls.held_bytes",
    "turns.stuck",
    "membership.silos",
    "stream.lag",
  ])
    expect(points(`quern.${name}`)).not.toEqual([]);
  expect(JSON.stringify(all)).not.toMatch(/key-|secret/);
});
