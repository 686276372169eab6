import assert from "node:assert/strict";
import { RecordTooLargeError } from "@quern/core/errors";
import type { RecordData, StateStore, StateWriteResult } from "@quern/core/stores";
import type { CaseContext, ConformanceOptions, Suite } from "./case.ts";
import { assertSame } from "./comparing.ts";
import { forEach } from "./running.ts";
import { awkwardAddresses, longestAddress, noise, range } from "./samples.ts";
import { addressOf, attempt, etagOf, put, write, writeAll } from "./state-writes.ts";

function limitsOf({ maxRecordBytes = 0, maxTextBytes = maxRecordBytes }: ConformanceOptions): [number, number] {
  return [maxRecordBytes, maxTextBytes];
}

/** Writes each value over the one before, at the longest address, and reads it back. */
async function roundTrip({ store, id }: CaseContext<StateStore>, values: readonly RecordData[]): Promise<void> {
  const address = longestAddress(id);
  let etag: string | undefined;
  for (const data of values) {
    etag = await write(store, address, etag, put(data));
    assertSame(await store.read(address), { etag, data });
  }
}

function assertTooLarge(result: StateWriteResult | undefined): void {
  assert.ok(result?.is === "failed", `A record over the limit must fail, and the result was "${result?.is}".`);
  assert.ok(result.error instanceof RecordTooLargeError, `Expected RecordTooLargeError, not: ${String(result.error)}`);
  assert.match(result.error.message, /\d/, "The error must state the size or the limit.");
}

export const stateDataSuite: Suite<StateStore> = {
  "gives back bytes as bytes, also when they look like text": (context) =>
    roundTrip(context, [Uint8Array.from(range(256)), Uint8Array.of(0), Buffer.from('{"a":1}'), Buffer.from("a  ")]),

  "gives back text as text, exactly": (context) =>
    roundTrip(context, [
      '{ "b": 1.0, "a": "\\u0000", "a": 9007199254740993 }',
      "Привет, 世界 😀 e\u0301 \u00e9 \uffff",
      "\ufeff' \" \\ \\x00 % $1 ? \r\n\t\u0001  ",
      ...["null", "007", " ", "2024-01-01T00:00:00Z"],
    ]),

  "tells empty bytes and empty text from each other and from a tombstone": (context) =>
    roundTrip(context, [new Uint8Array(), "", noise(3), "", "text", new Uint8Array()]),

  "leaves nothing of a larger value when a smaller one replaces it": (context) => {
    const large = Math.min(200_000, ...limitsOf(context.options));
    const emoji = `x${"😀".repeat(Math.floor(large / 4) - 1)}`;
    return roundTrip(context, [noise(large), noise(5), emoji, "short", noise(large, 1), "short"]);
  },

  "stores only the viewed part of a buffer, and shares no memory with its callers": async ({ store, id }) => {
    const whole = Buffer.from([1, 2, 3, 4, 5]);
    const etag = await write(store, addressOf(id), undefined, put(whole.subarray(1, 4)));
    whole.fill(0);
    for (const _read of range(2)) {
      const stored = await store.read(addressOf(id));
      assertSame(stored, { etag, data: Uint8Array.of(2, 3, 4) });
      if (stored?.data instanceof Uint8Array) stored.data.fill(0);
    }
  },

  "compares every part of an address byte for byte": async ({ store, id }) => {
    const addresses = awkwardAddresses(id);
    const etags: (string | undefined)[] = [];
    await forEach(addresses, async (address, index) => {
      const result = await attempt(store, address, undefined, put("first"));
      assert.notEqual(result.is, "conflict", `${JSON.stringify(address)} was taken for another address.`);
      etags[index] = await write(store, address, etagOf(result), put(`${index}`));
    });
    await forEach(addresses, async (address, index) => {
      assertSame([address, await store.read(address)], [address, { etag: etags[index], data: `${index}` }]);
    });
  },

  "tells awkward addresses apart within one batch": async ({ store, id }) => {
    const addresses = awkwardAddresses(id).slice(0, store.maxBatch);
    const writes = addresses.map((address, index) => ({ address, expectedEtag: undefined, change: put(`${index}`) }));
    const results = await writeAll(store, writes);
    await forEach(addresses, async (address, index) => {
      assertSame([address, await store.read(address)], [address, { etag: etagOf(results[index]), data: `${index}` }]);
    });
  },

  "stores bytes and text at the size limit": (context) => {
    const [bytes, text] = limitsOf(context.options);
    return roundTrip(context, [noise(bytes), "x".repeat(text), "small"]);
  },

  "declares its size limit truly, if at all": async ({ store, options }) => {
    const [bytes] = limitsOf(options);
    assert.ok(
      (store.maxRecordBytes ?? bytes) <= bytes,
      `maxRecordBytes is over the ${bytes} bytes that a record takes.`,
    );
  },

  "refuses one byte more with RecordTooLargeError, and keeps the record": async ({ store, id, options }) => {
    const address = longestAddress(id);
    const [bytes, text] = limitsOf(options);
    const etag = await write(store, address, undefined, put("small"));
    for (const data of [new Uint8Array(bytes + 1), "x".repeat(text + 1)]) {
      assertTooLarge(await attempt(store, address, etag, put(data)));
    }
    assertSame(await store.read(address), { etag, data: "small" });
  },

  "lets an oversized record in a batch fail alone": async ({ store, id, options }) => {
    const addresses = [addressOf(id, "before"), longestAddress(id), addressOf(id, "after")];
    const values = ["small", new Uint8Array(limitsOf(options)[0] + 1), "small"];
    const results = await writeAll(
      store,
      addresses.map((address, index) => ({ address, expectedEtag: undefined, change: put(values[index] ?? "") })),
    );
    assertTooLarge(results[1]);
    assertSame(await Promise.all(addresses.map((address) => store.read(address))), [
      { etag: etagOf(results[0]), data: "small" },
      undefined,
      { etag: etagOf(results[2]), data: "small" },
    ]);
  },
};
