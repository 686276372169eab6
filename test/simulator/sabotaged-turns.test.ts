import { afterEach, it, vi } from "vitest";
import * as userCode from "../../packages/core/src/environment/user-code.ts";
import { Activation } from "../../packages/silo/src/grains/activations/activation.ts";
import { Backlog } from "../../packages/silo/src/grains/activations/backlog.ts";
import { Life } from "../../packages/silo/src/grains/activations/life.ts";
import { Turn } from "../../packages/silo/src/grains/activations/turn.ts";
import * as waitingTurns from "../../packages/silo/src/grains/activations/waiting-turns.ts";
import { HookCycles } from "../../packages/silo/src/grains/dispatch/hook-cycles.ts";
import { Shedder } from "../../packages/silo/src/grains/placement/shedder.ts";
import { Cursor } from "../../packages/silo/src/grains/streaming-methods/cursor.ts";
import { applications } from "../../packages/testing/src/simulator/workloads/applications/workload.ts";
import { expectCaught, SEARCH } from "./expect-caught.ts";

afterEach(() => void vi.restoreAllMocks());

it("notices when housekeeping does not wait for turns", SEARCH, async () => {
  vi.spyOn(Life.prototype, "retire").mockImplementation(function (this: Life, reason, options) {
    return this.deactivate(reason, options?.destination);
  });
  await expectCaught(applications, /one turn at a time/, 1);
});

it("notices when housekeeping does not wait for streaming methods", SEARCH, async () => {
  vi.spyOn(Life.prototype, "hasBusyParts", "get").mockReturnValue(false);
  await expectCaught(applications, /fail no call/, 17);
});

it("notices when a slow reader loses its stream", SEARCH, async () => {
  const keep = Reflect.get(Cursor.prototype, "keep");
  const pull = Reflect.get(Cursor.prototype, "pull");
  vi.spyOn(Cursor.prototype, "keep").mockReturnValue();
  vi.spyOn(Cursor.prototype, "pull").mockImplementation(function (this: Cursor, wanted) {
    keep.call(this);
    return pull.call(this, wanted);
  });
  await expectCaught(applications, /as long as it is read/, 62);
});

it("notices when a turn goes on to its method after it was fenced", SEARCH, async () => {
  vi.spyOn(Turn.prototype, "proceed").mockImplementation((work) => work());
  await expectCaught(applications, /not-executed never runs/, 50);
});

it("notices when a stuck turn is never ended", SEARCH, async () => {
  vi.spyOn(Activation.prototype, "maxTurnMs", "get").mockReturnValue(1e12);
  await expectCaught(applications, /stuck grain recovers/, 6);
});

it("notices when queued one-way calls never expire", SEARCH, async () => {
  vi.spyOn(waitingTurns, "expireOneWayCalls").mockReturnValue(Number.POSITIVE_INFINITY);
  await expectCaught(applications, /one-way call expires/, 8);
});

it.each([
  ["maxMailboxBytes", 2],
  ["maxQueuedBytes", 6],
])("notices when %s does not hold", SEARCH, async (limit, seed) => {
  vi.spyOn(Backlog.prototype, "refusalToHold").mockReturnValue(undefined);
  await expectCaught(applications, new RegExp(limit), seed);
});

it("notices when re-entrant turns pile up", SEARCH, async () => {
  vi.spyOn(Backlog.prototype, "refusalToRun").mockReturnValue(undefined);
  await expectCaught(applications, /maxRunningTurns/, 12);
});

it("notices when activations that were made without a lease pile up", SEARCH, async () => {
  vi.spyOn(Activation.prototype as any, "onDeserted").mockReturnValue(undefined);
  vi.spyOn(Shedder.prototype, "isFarOverLimit", "get").mockReturnValue(false);
  await expectCaught(applications, /maxActivations/, 24, { trial: "lapse of every lease" });
});

it("notices when hooks that call each other wait out their deadline", SEARCH, async () => {
  vi.spyOn(HookCycles.prototype, "check").mockReturnValue();
  await expectCaught(applications, /hooks that call each other/, 22);
});

it("notices when an abort listener throws at the process", SEARCH, async () => {
  vi.spyOn(userCode, "guardedAbortController").mockImplementation(() => new AbortController());
  await expectCaught(applications, /thrown at the process/, 7);
});
