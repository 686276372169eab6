import { describe, expect, it } from "vitest";
import { World } from "./index.ts";

/** A role that the runtime does not have, to show that the wrapper needs to know none. */
async function opened() {
  const world = new World({ seed: 1 });
  const { process } = world.spawn("a");
  const landed = [];
  const listeners = [];
  const notes = {
    limit: 3,
    rows: { limits: { maxChanges: 64 }, get: async () => "found", range: async () => "page" },
    add: async (note) => landed.push(note),
    watch: async (listener) => void listeners.push(listener),
  };
  const backEnd = { kind: "test", roles: ["notes"], open: async () => ({ notes, close: async () => {} }) };
  const store = (await world.stores.connect(process, backEnd).open({ roles: ["notes"] })).notes;
  const add = () => {
    const call = { outcome: "pending" };
    store.add("note").then(
      () => (call.outcome = "answered"),
      () => (call.outcome = "failed"),
    );
    return call;
  };
  return { world, process, store, landed, listeners, add };
}

describe("simulated stores", () => {
  it.each([
    ["slow", [0, "pending"], [1, "answered"]],
    ["slow-reply", [1, "pending"], [1, "answered"]],
    ["hang", [0, "pending"], [0, "pending"]],
    ["fail", [0, "failed"], [0, "failed"]],
    ["land-then-fail", [1, "failed"], [1, "failed"]],
    ["land-late", [0, "failed"], [1, "failed"]],
  ])("injects %s", async (effect, early, late) => {
    const { world, landed, add } = await opened();
    world.stores.faults.add({ effect, delayMs: 100, matches: (call) => call.method === "add" });
    const call = add();
    await world.advance(50);
    expect([landed.length, call.outcome]).toEqual(early);
    await world.advance(100);
    expect([landed.length, call.outcome]).toEqual(late);
  });

  it("strikes only as often as asked, and lets hanging calls go on when lifted", async () => {
    const { world, add } = await opened();
    const fault = world.stores.faults.add({ effect: "hang", delayMs: 0, times: 1, matches: () => true });
    const calls = [add(), add()];
    await world.advance(1);
    expect(calls.map((call) => call.outcome)).toEqual(["pending", "answered"]);
    fault.lift();
    await world.advance(1);
    expect([calls[0].outcome, fault.hits]).toEqual(["answered", 1]);
  });

  it("lands a call that left before a kill, and answers none", async () => {
    const { world, process, landed, add } = await opened();
    const before = add();
    process.kill();
    const after = add();
    await world.advance(1000);
    expect([landed.length, before.outcome, after.outcome]).toEqual([1, "pending", "pending"]);
  });

  it.each(["get", "range"])("lets the faults of a read strike rows.%s", async (method) => {
    const { world, store } = await opened();
    world.stores.faults.add({ effect: "fail", delayMs: 0, times: 1, matches: (call) => call.method === "read" });
    const outcomes = Promise.allSettled([store.rows[method](), store.rows[method]()]);
    await world.advance(10);
    expect((await outcomes).map(({ status }) => status)).toEqual(["rejected", "fulfilled"]);
    expect(store.rows.limits).toEqual({ maxChanges: 64 });
  });

  it("passes plain members through, and calls a listener only while its process runs", async () => {
    const { world, process, store, listeners } = await opened();
    const heard = [];
    await store.watch((note) => heard.push(note));
    process.pause();
    listeners[0]("news");
    await world.advance(10);
    expect([store.limit, heard]).toEqual([3, []]);
    process.resume();
    await world.advance(10);
    expect(heard).toEqual(["news"]);
  });
});
