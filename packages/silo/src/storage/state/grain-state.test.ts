import { deferred } from "@quern/core/environment";
import { ActivationEndedError, InconsistentStateError, StateVersionError, StorageError } from "@quern/core/errors";
import { defineState, type StateDefinition } from "@quern/core/state";
import fc from "fast-check";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { openState } from "./index.ts";
import { FakeHost, settle, storageRig, TIMEOUT_MS } from "./rig.fixture.ts";

const Total = defineState("total", () => ({ sum: 0 }));
let rig: Awaited<ReturnType<typeof storageRig>>;
beforeEach(async () => {
  rig = await storageRig();
});

async function activate<T = { sum: number }>(definition = Total as StateDefinition<T>, provider = rig.provider) {
  const host = new FakeHost();
  const state = openState(host, provider, definition);
  await host.activate();
  return { host, state };
}

async function store(sum: number, provider = rig.provider) {
  const { state } = await activate(Total, provider);
  state.value = { sum };
  await state.write();
  return state;
}

const storedSum = async () => (await activate()).state.value.sum;
const address = () => rig.provider.address("Account", "a", "total");
const record = () => rig.inner.read(address());

describe("opening", () => {
  it("starts from the initial value, and the next activation finds what was written", async () => {
    expect((await activate()).state).toMatchObject({ value: { sum: 0 }, exists: false, etag: undefined });
    const { etag } = await store(5);
    expect((await activate()).state).toMatchObject({ value: { sum: 5 }, exists: true, etag });
  });

  it("gives one object for one name, and refuses two versions of it", () => {
    const host = new FakeHost();
    const state = openState(host, rig.provider, Total);
    expect(
      openState(
        host,
        rig.provider,
        defineState("total", () => 0),
      ),
    ).toBe(state);
    expect(
      openState(
        host,
        rig.provider,
        defineState("other", () => 0),
      ),
    ).not.toBe(state);
    expect(() => openState(host, rig.provider, Total.migrate(String))).toThrow("both version 1 and 2");
    expect(() => openState(host, rig.provider, "total" as any)).toThrow("result of defineState");
  });

  it("explains a use before the state has been read", async () => {
    await store(5);
    const host = new FakeHost();
    expect(
      () =>
        openState(
          host,
          rig.provider,
          defineState("early", () => 0),
        ).value,
    ).toThrow("use it in onActivate");
    await host.activate();
    const late = openState(host, rig.provider, Total);
    expect(() => late.value).toThrow("await its read() first");
    await expect(late.write()).rejects.toThrow('"total" of Account/a is used before it has been read');
    await late.read();
    expect(late.value.sum).toBe(5);
  });

  it("fails the activation with the cause of a failed first read", async () => {
    const cause = new Error("connection refused");
    vi.spyOn(rig.store, "read").mockRejectedValue(cause);
    await expect(activate()).rejects.toMatchObject({ code: "STORAGE", cause });
  });
});

describe("writing", () => {
  it("stores the value as it was when write was called", async () => {
    const { state } = await activate();
    state.value.sum = 1;
    const writing = state.write();
    state.value.sum = 2;
    await writing;
    expect(await storedSum()).toBe(1);
  });

  it("queues and merges the writes of interleaved turns, with no conflict between them", async () => {
    const { state, host } = await activate();
    const writes = [1, 2, 3, 4].map((sum) => {
      state.value.sum = sum;
      return state.write();
    });
    await Promise.all(writes);
    expect(rig.batches).toHaveLength(2);
    expect([await storedSum(), host.isInDoubt]).toEqual([4, false]);
  });

  it("refuses to overwrite another activation's write, and is in doubt until it has read again", async () => {
    const { etag: currentEtag } = await store(1);
    const { state, host } = await activate();
    const { etag: storedEtag } = await store(2);
    await expect(state.write()).rejects.toMatchObject({ code: "INCONSISTENT_STATE", storedEtag, currentEtag });
    expect(host.isInDoubt).toBe(true);
    await state.read();
    expect([state.value.sum, host.isInDoubt]).toEqual([2, false]);
  });

  it("reports an unknown outcome for a write that lands and times out, and finds it by reading", async () => {
    const { state, host } = await activate();
    const release = rig.hold();
    state.value.sum = 7;
    const writing = state.write();
    await rig.clock.advance(TIMEOUT_MS);
    await expect(writing).rejects.toMatchObject({ code: "STORAGE", outcome: "unknown" });
    release();
    await settle();
    expect(host.isInDoubt).toBe(true);
    await expect(state.write()).rejects.toThrow(InconsistentStateError);
    await state.read();
    expect([state.value.sum, host.isInDoubt]).toEqual([7, false]);
  });

  it("stays in doubt after a failed read, and is settled by a write that succeeds", async () => {
    const { state, host } = await activate();
    vi.spyOn(rig.store, "write").mockRejectedValueOnce(new Error("down"));
    vi.spyOn(rig.store, "read").mockRejectedValueOnce(new Error("down"));
    await expect(state.write()).rejects.toThrow(StorageError);
    await expect(state.read()).rejects.toThrow(StorageError);
    expect(host.isInDoubt).toBe(true);
    await state.write();
    expect(host.isInDoubt).toBe(false);
  });

  it("is in doubt after a value was refused, although an earlier write then succeeds", async () => {
    const { state, host } = await activate();
    const earlier = state.write();
    state.value.sum = (() => {}) as any;
    await expect(state.write()).rejects.toThrow("total.value.sum is a function");
    await earlier;
    expect(host.isInDoubt).toBe(true);
  });

  it.each(["under way", "queued"])("does not lend the etag of a read that is %s to an older value", async (phase) => {
    const { state } = await activate();
    await store(100);
    const reads = phase === "queued" ? [state.read(), state.read()] : [state.read()];
    state.value.sum += 1;
    await expect(state.write()).rejects.toThrow(InconsistentStateError);
    await Promise.all(reads);
    expect([state.value.sum, await storedSum()]).toEqual([100, 100]);
  });

  it("holds a write while the silo has no lease, and drops it if the activation is fenced meanwhile", async () => {
    const { state, host } = await activate();
    const lease = deferred();
    const writing = state.write();
    host.lease = lease.promise;
    await settle();
    host.isFenced = true;
    lease.resolve();
    await expect(writing).rejects.toThrow(ActivationEndedError);
    expect(rig.batches).toEqual([]);
  });

  it("makes deactivation wait for a write that nobody awaits, and logs its failure", async () => {
    const { state, host } = await activate();
    const warn = vi.spyOn(host.log, "warn");
    expect(host.parts[0]?.finish?.()).toBeUndefined();
    await store(1);
    void state.write();
    await host.parts[0]?.finish?.();
    expect(warn.mock.calls).toMatchObject([[{ err: { code: "INCONSISTENT_STATE" } }, expect.any(String)]]);
    warn.mockRestore();
  });

  it("loses no acknowledged write when two activations read and write in any order, under faults", async () => {
    const Log = defineState("log", (): number[] => []);
    const action = fc.constantFrom("write", "write", "read", "wait", "lose the answer", "lose the write");
    const steps = fc.array(fc.tuple(fc.nat(1), action), { maxLength: 30, size: "max" });
    const property = fc.asyncProperty(steps, async (plan) => {
      rig = await storageRig();
      const states = [(await activate(Log)).state, (await activate(Log)).state];
      const write = vi.spyOn(rig.store, "write");
      const acknowledged: number[] = [];
      const pending: Promise<unknown>[] = [];
      for (const [id, [who, step]] of plan.entries()) {
        const state = states[who]!;
        if (step === "wait") await new Promise(setImmediate);
        else if (step === "read") pending.push(state.read());
        else if (step === "write") {
          state.value.push(id);
          pending.push(state.write().then(() => acknowledged.push(id), String));
        } else {
          write.mockImplementationOnce(async (writes) => {
            if (step === "lose the answer") await rig.inner.write(writes);
            throw new Error(step);
          });
        }
      }
      await Promise.all(pending);
      expect((await activate(Log)).state.value).toEqual(expect.arrayContaining(acknowledged));
    });
    await fc.assert(property, { seed: 20260106, numRuns: 500 });
  });
});

describe("clearing", () => {
  it.each(["tombstone", "delete"] as const)("resets the value and never reuses an etag (%s)", async (onClear) => {
    const provider = rig.providerWith({ storage: { onClear } });
    const state = await store(5, provider);
    const stale = (await activate()).state;
    await state.clear();
    expect(state).toMatchObject({ value: { sum: 0 }, exists: false, etag: undefined });
    expect((await record()) !== undefined).toBe(onClear === "tombstone");
    expect((await activate()).state.exists).toBe(false);
    await state.write();
    await expect(stale.write()).rejects.toThrow(InconsistentStateError);
  });

  it("stops a late first write from bringing a cleared record back", async () => {
    const late = (await activate()).state;
    await (await store(5)).clear();
    await expect(late.write()).rejects.toThrow(InconsistentStateError);
  });

  it("keeps the record's runtime section through writes and a clear", async () => {
    const data = rig.provider.records.encode(1, { sum: 1 }, "value", { outbox: [1] });
    await rig.provider.write({ address: address(), expectedEtag: undefined, change: { is: "put", data } });
    await (await store(2)).clear();
    expect(rig.provider.records.decode((await record())!.data!, Total, String)).toEqual({
      exists: false,
      value: { sum: 0 },
      runtime: { outbox: [1] },
    });
  });
});

describe("versions and formats", () => {
  const InCents = Total.migrate(({ sum }) => ({ cents: sum * 100 }));

  it("migrates on reading, and writes the newest version in the chosen format", async () => {
    await store(5);
    const before = await record();
    const { state } = await activate(InCents, rig.providerWith({ storage: { format: "json" } }));
    expect(await record()).toEqual(before);
    await state.write();
    expect((await record())?.data).toBe('{"quern":1,"version":2,"value":{"cents":500}}');
    await (await activate(InCents)).state.write();
    expect((await record())?.data).toBeInstanceOf(Uint8Array);
  });

  it("never lets old code rewrite what new code wrote", async () => {
    const old = await store(5);
    await (await activate(InCents)).state.write();
    const before = await record();
    await expect(activate()).rejects.toThrow(/"total" of Account\/a cannot be loaded.*version 2/);
    await expect(old.read()).rejects.toThrow(StateVersionError);
    await expect(old.write()).rejects.toThrow(InconsistentStateError);
    await expect(old.clear()).rejects.toThrow(InconsistentStateError);
    expect(await record()).toEqual(before);
  });

  it("reports a migration that throws", async () => {
    await store(5);
    const Broken = Total.migrate((): number => JSON.parse("{"));
    await expect(activate(Broken)).rejects.toThrow("Migrating it from version 1 failed");
  });
});
