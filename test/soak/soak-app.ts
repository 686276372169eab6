import assert from "node:assert/strict";
import { getHeapCodeStatistics } from "node:v8";
import { defineChannel, defineState, type GrainContext, grainInterface, requestContext } from "quern";
import type { Silo, SiloBuilder } from "quern/silo";
import { dashboardHandler, expose, type Handler, httpGateway } from "quern/web";
import { persist } from "../../samples/bank/persist.ts";
import { configure as configureMarket } from "./market-app.ts";

// The market, and errands that use the features which it does not.
const Visitor = grainInterface<Record<string, any>>("Visitor", {
  methods: { enter: {}, count: { streaming: true } } as never,
});
const Clerk = grainInterface<Record<string, any>>("Clerk", { methods: { greet: {} } as never });
const Bell = defineChannel<number>("bell");
const Badge = defineState("badge", () => ({ name: "" }));

function visitor(context: GrainContext) {
  const badge = context.state(Badge);
  context.onChannel(Bell, () => {});
  return {
    async enter() {
      badge.value.name = await context.getGrain(Clerk, "desk").greet();
      await badge.write();
      context.migrateOnIdle();
    },
    async *count() {
      yield* [badge.value.name, 1, 2];
    },
  };
}

export function configure(builder: SiloBuilder): void {
  configureMarket(builder);
  builder
    .addGrainFactory(Visitor, visitor, { idleMs: 5_000, channels: [Bell], placement: "least-loaded" })
    .addGrainFactory(Clerk, () => ({ greet: async () => requestContext.get("name") }), { statelessWorker: true })
    .addIncomingFilter((_call, next) => next());
}

/** Few enough for the route caches to fill in the first minutes. */
const VISITORS = 1_000;
let web: { gateway: Handler; dashboard: Handler } | undefined;

/** Each activates a grain, which is written, migrates, streams, hears a channel and is collected. */
async function errand(silo: Silo, number: number): Promise<void> {
  web ??= {
    gateway: httpGateway(silo, { expose: [expose(Clerk, ["greet"])] }),
    dashboard: dashboardHandler(silo, { insecureAllowAnyone: true }),
  };
  const name = `visitor-${number % VISITORS}`;
  const guest = silo.getGrain(Visitor, name);
  await persist(() => requestContext.run({ name }, () => guest.enter()));
  await persist(async () => {
    const items = [];
    for await (const item of guest.count()) items.push(item);
    assert.deepEqual(items, [name, 1, 2]);
  });
  await persist(() => silo.getChannel(Bell, name).publish(number));
  const post = { method: "POST", headers: { "content-type": "application/json" }, body: "[]" };
  assert.equal((await web.gateway(new Request("http://localhost/grains/Clerk/desk/greet", post))).status, 200);
  if (number % 5 === 0) assert.equal((await web.dashboard(new Request("http://localhost/api/overview"))).status, 200);
}

export function footprint(): { heapMb: number; codeMb: number; handles: number } {
  globalThis.gc?.();
  const megabytes = (bytes: number) => Math.round(bytes / 1e5) / 10;
  const code = getHeapCodeStatistics();
  const codeBytes = code.code_and_metadata_size + code.bytecode_and_metadata_size;
  return {
    // V8 goes on compiling for many minutes, and that is no leak.
    heapMb: megabytes(process.memoryUsage().heapUsed - codeBytes),
    codeMb: megabytes(codeBytes),
    handles: process.getActiveResourcesInfo().length,
  };
}

export const commands = { errand, footprint };
