import { readFileSync } from "node:fs";
import type { StateStore } from "@quern/core/stores";
import { expect } from "vitest";

// What the fixtures of Azure, DynamoDB and Kafka hold. The values here are as fixed as those files.
export const ADDRESS = { serviceId: "shop", grainType: "Cart", key: "a/{é}", name: "items" };
/** Its type and key are too long to be stored as they are, so both are hashed. */
export const LONG_ADDRESS = { ...ADDRESS, grainType: "Long".repeat(26), key: "ключ".repeat(9) };
export const BYTES = Uint8Array.of(0, 1, 255);
export const TEXT = '{"é":1}';
export const LOG = { serviceId: "shop", provider: "events", partition: 5 };

/** Reads, lists and replaces the state records that every one of those fixtures has. */
export async function expectStoredState(state: StateStore): Promise<void> {
  const addresses = [...["items", "text", "empty", "gone"].map((name) => ({ ...ADDRESS, name })), LONG_ADDRESS];
  const stored = await Promise.all(addresses.map((address) => state.read(address)));
  expect(stored).toEqual(
    [BYTES, TEXT, new Uint8Array(), undefined, BYTES].map((data) => ({ etag: expect.any(String), data })),
  );

  expect(await state.grainTypes("shop")).toEqual([ADDRESS.grainType, LONG_ADDRESS.grainType]);
  expect((await state.list({ ...ADDRESS, limit: 9 })).records).toEqual(
    ["empty", "items", "text"].map((name) => ({ key: ADDRESS.key, name })),
  );
  expect((await state.list({ ...LONG_ADDRESS, limit: 9 })).records).toEqual([{ key: LONG_ADDRESS.key, name: "items" }]);

  const storedEtag = stored[0]?.etag;
  const write = { address: ADDRESS, change: { is: "put", data: TEXT } } as const;
  expect(await state.write([{ ...write, expectedEtag: undefined }])).toEqual([{ is: "conflict", storedEtag }]);
  expect(await state.write([{ ...write, expectedEtag: storedEtag }])).toMatchObject([{ is: "written" }]);
}

export function fixtureRows<Row>(name: string): Row[] {
  return JSON.parse(readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8"));
}
