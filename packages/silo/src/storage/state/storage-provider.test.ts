import { deferred } from "@quern/core/environment";
import { OverloadedError, RecordTooLargeError } from "@quern/core/errors";
import { expect, it, vi } from "vitest";
import type { StorageProvider } from "./index.ts";
import { FakeHost, settle, storageRig, TIMEOUT_MS } from "./rig.fixture.ts";

function put(provider: StorageProvider, key: string | number, gate?: FakeHost, data = "data") {
  const address = provider.address("Account", String(key), "total");
  return provider.write({ address, expectedEtag: undefined, change: { is: "put", data } }, gate);
}
const putMany = (provider: StorageProvider, count: number) =>
  Array.from({ length: count }, (_, key) => put(provider, key));
const outcomes = async (writes: Promise<unknown>[]) =>
  (await Promise.allSettled(writes)).map((result) => (result.status === "fulfilled" ? "written" : result.reason.code));

it("shares commits among writes that wait together, up to the store's limit", async () => {
  const { provider, batches, clock } = await storageRig({ maxBatch: 4 });
  expect(new Set(await Promise.all(putMany(provider, 22))).size).toBe(22);
  expect(batches.map((batch) => batch.length)).toEqual([4, 4, 4, 4, 4, 2]);
  await settle();
  expect(clock.timers.size).toBe(0);
});

it("closes a batch early when its records are large", async () => {
  const { provider, batches } = await storageRig();
  await Promise.all([1, 2, 3].map((key) => put(provider, key, undefined, "x".repeat(3 << 20))));
  expect(batches.map((batch) => batch.length)).toEqual([2, 1]);
});

it("never puts two writes to one address in a batch, and each has its own result", async () => {
  const { provider, batches } = await storageRig();
  expect(await outcomes(["a", "b", "a", "c"].map((key) => put(provider, key)))).toEqual([
    "written",
    "written",
    "INCONSISTENT_STATE",
    "written",
  ]);
  expect(batches.map((batch) => batch.map(({ address }) => address.key).join(""))).toEqual(["ab", "ac"]);
});

it("passes a store's refusal of a large record on as it is", async () => {
  const { provider, store } = await storageRig();
  const error = new RecordTooLargeError("too large");
  vi.spyOn(store, "write").mockResolvedValueOnce([{ is: "failed", error }]);
  await expect(put(provider, "a")).rejects.toBe(error);
});

it("acknowledges nothing when a store throws at once or miscounts, and goes on", async () => {
  const { provider, store } = await storageRig();
  vi.spyOn(store, "write")
    .mockImplementationOnce(() => JSON.parse("{"))
    .mockResolvedValueOnce([{ is: "written", etag: "1" }]);
  expect(await outcomes(putMany(provider, 2))).toEqual(["STORAGE", "STORAGE"]);
  expect(await outcomes(putMany(provider, 2))).toEqual(["STORAGE", "STORAGE"]);
  expect(await outcomes(putMany(provider, 2))).toEqual(["written", "written"]);
});

it("gives every call of a hanging store a deadline, and never sends a write that waited past it", async () => {
  const { provider, hold, clock, batches } = await storageRig({ maxBatch: 2 });
  hold();
  const calls = [
    provider.read(provider.address("Account", "a", "total")),
    provider.listKeys("Account"),
    provider.grainTypes(),
  ];
  const results = outcomes([...calls, ...putMany(provider, 20)]);
  await clock.advance(TIMEOUT_MS + 1);
  expect(await results).toEqual(Array(23).fill("STORAGE"));
  expect(batches).toHaveLength(4);
});

it("refuses writes beyond its bound at once, and takes them again later", async () => {
  const { provider } = await storageRig({ maxPendingWrites: 3 });
  const accepted = putMany(provider, 3);
  await expect(put(provider, "late")).rejects.toThrow(OverloadedError);
  await Promise.all(accepted);
  await expect(put(provider, "late")).resolves.toEqual(expect.any(String));
});

it("lets other writes pass one whose gate is closed, and sends that one when it opens", async () => {
  const { provider, batches } = await storageRig();
  const lease = deferred();
  const host = Object.assign(new FakeHost(), { lease: lease.promise as Promise<void> | undefined });
  const held = put(provider, "held", host);
  await put(provider, "free");
  host.lease = undefined;
  lease.resolve();
  await held;
  expect(batches.map((batch) => batch.map(({ address }) => address.key))).toEqual([["free"], ["held"]]);
});

it("gives up on a gate that stays closed", async () => {
  const { provider, clock } = await storageRig();
  const held = put(provider, "held", Object.assign(new FakeHost(), { lease: deferred().promise })).catch(String);
  await clock.advance(TIMEOUT_MS);
  expect(await held).toContain("Nothing was written");
});

it("drains only once every write has finished", async () => {
  const { provider, hold } = await storageRig({ maxBatch: 2 });
  const release = hold();
  const writes = putMany(provider, 20);
  const drained = provider.drain().then(async () => (await provider.listKeys("Account")).records.length);
  expect(await Promise.race([provider.drain().then(() => "drained"), settle()])).toBeUndefined();
  release();
  expect(await drained).toBe(20);
  await Promise.all(writes);
});

it("lists the keys of its own service, a page at a time", async () => {
  const { provider, providerWith } = await storageRig();
  await Promise.all([...putMany(provider, 3), put(providerWith({ serviceId: "shop" }), "other")]);
  const first = await provider.listKeys("Account", { limit: 2 });
  const second = await provider.listKeys("Account", { limit: 2, cursor: first.next });
  expect([...first.records, ...second.records].map(({ key }) => key)).toEqual(["0", "1", "2"]);
  expect(second.next).toBeUndefined();
  await expect(provider.listKeys("Account", { limit: 0 })).rejects.toThrow("from 1 to 1000");
});
