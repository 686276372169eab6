import { afterEach, it, vi } from "vitest";
import * as retry from "../../packages/client/src/calling/calls/retry.ts";
import { Activation } from "../../packages/silo/src/grains/activations/activation.ts";
import { LeaseGate } from "../../packages/silo/src/grains/activations/lease-gate.ts";
import { Fences } from "../../packages/silo/src/cluster/membership/fences.ts";
import { LeaseLength } from "../../packages/silo/src/cluster/membership/lease-length.ts";
import { Lifetime } from "../../packages/silo/src/cluster/membership/lifetime.ts";
import * as verdicts from "../../packages/silo/src/cluster/membership/verdicts.ts";
import { Vigil } from "../../packages/silo/src/cluster/membership/vigil.ts";
import { Watch } from "../../packages/silo/src/cluster/membership/watch.ts";
import { Bridges } from "../../packages/silo/src/cluster/peers/bridges.ts";
import { Server } from "../../packages/silo/src/host/wiring/server.ts";
import { applications } from "../../packages/testing/src/simulator/workloads/applications/workload.ts";
import { registers } from "../../packages/testing/src/simulator/workloads/registers.ts";
import { expectCaught, SEARCH } from "./expect-caught.ts";

afterEach(() => void vi.restoreAllMocks());

it("notices when the lease is not checked", SEARCH, async () => {
  vi.spyOn(LeaseGate.prototype, "isHeld").mockReturnValue(true);
  await expectCaught(registers, /one activation/, 12, { fault: "pause" });
});

it("notices when a write does not wait for the lease", SEARCH, async () => {
  const clearToWrite = Reflect.get(Activation.prototype, "clearToWrite");
  vi.spyOn(Activation.prototype, "clearToWrite").mockImplementation(function (this: Activation) {
    return void clearToWrite.call(this);
  });
  await expectCaught(applications, /no write after a takeover/, 555, { fault: "pause" });
});

it("notices when a silo with replies held back says that all its calls are answered", SEARCH, async () => {
  const close = Reflect.get(Server.prototype, "close");
  vi.spyOn(Server.prototype, "close").mockImplementation(function (this: Server) {
    return close.call(this, true);
  });
  await expectCaught(applications, /at most once|not-executed/, 133, { fault: "stop while cut off" });
});

it("notices when a fence forgets the leases that peers have granted", SEARCH, async () => {
  const noteKnownSince = Reflect.get(Fences.prototype, "noteKnownSince");
  vi.spyOn(Fences.prototype, "noteGrant").mockReturnValue();
  vi.spyOn(Fences.prototype, "noteKnownSince").mockImplementation(function (this: Fences) {
    noteKnownSince.call(this, Number.NEGATIVE_INFINITY);
  });
  await expectCaught(registers, /one activation/, 890, { trial: "firewall" });
});

it("notices when a lone silo extends its own lease while the table is healthy", SEARCH, async () => {
  vi.spyOn(Vigil.prototype, "isTableFailing", "get").mockReturnValue(true);
  vi.spyOn(Vigil.prototype, "mayBeEvicted", "get").mockReturnValue(false);
  // It also waits a fifth of this trial's heartbeatMs for the table's answer, which a brief wake is too short for.
  const sleep = Reflect.get(Lifetime.prototype, "sleep");
  vi.spyOn(Lifetime.prototype, "sleep").mockImplementation(function (this: Lifetime, delayMs) {
    return delayMs === 200 ? Promise.resolve() : sleep.call(this, delayMs);
  });
  await expectCaught(registers, /one activation/, 226, { trial: "stutter" });
});

it("notices when a lease ends by the monotonic clock alone", SEARCH, async () => {
  await expectCaught(registers, /one activation/, 147, {
    fault: "suspend",
    configureSilo(builder, { environment }) {
      const { livenessClock } = environment;
      const wallTime = () => Math.floor(livenessClock.now());
      builder.useEnvironment({ ...environment, livenessClock: { ...livenessClock, wallTime } });
    },
  });
});

it.each([
  ["split during an outage", 343],
  ["dial failure", 6],
])("notices when the minority of a %s votes", SEARCH, async (fault, seed) => {
  vi.spyOn(Watch.prototype, "isReached").mockReturnValue(true);
  await expectCaught(registers, new RegExp(`majority survives a ${fault}`), seed, { trial: fault });
});

it("notices when a silo that cannot dial stays", SEARCH, async () => {
  vi.spyOn(verdicts, "losingShare").mockReturnValue(undefined);
  await expectCaught(registers, /minority goes/, 6, { trial: "dial failure" });
});

it("notices when a slow table is met with neither a longer lease nor grants", SEARCH, async () => {
  // Either is enough while no silo is lost.
  vi.spyOn(LeaseLength.prototype, "adapt").mockReturnValue();
  vi.spyOn(Vigil.prototype, "isTableFailing", "get").mockReturnValue(false);
  await expectCaught(registers, /answer during a slow table/, 20, { trial: "slow table" });
});

it("notices when no third silo bridges a broken link", SEARCH, async () => {
  vi.spyOn(Bridges.prototype, "to").mockReturnValue(undefined);
  await expectCaught(registers, /answer during a broken link/, 233, { trial: "broken link" });
});

it("notices when a silo in a crash loop takes slots that are still closed", SEARCH, async () => {
  vi.spyOn(Fences.prototype, "standing").mockReturnValue([]);
  await expectCaught(registers, /answer during a crash loop/, 172, { trial: "crash loop" });
});

it("notices when a refused connection is taken for mere silence", SEARCH, async () => {
  const health = Reflect.get(Watch.prototype, "health");
  vi.spyOn(Watch.prototype, "health").mockImplementation(function (this: Watch, now, sighting) {
    return health.call(this, now, sighting && { ...sighting, hasMissedBeats: false });
  });
  await expectCaught(registers, /soon after a kill/, 14, { trial: "crash" });
});

it("notices when an idempotent call is carried from silo to silo", SEARCH, async () => {
  const { retryIdempotent } = retry;
  const asOneSilo = (error: unknown) =>
    Promise.reject(error instanceof Error ? Object.defineProperty(error, "siloId", { value: "the same" }) : error);
  vi.spyOn(retry, "retryIdempotent").mockImplementation((environment, options, attempt) =>
    retryIdempotent(environment, options, (each) => attempt(each).catch(asOneSilo)),
  );
  await expectCaught(applications, /two silos at most/, 1);
});
