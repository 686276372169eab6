import { deepStrictEqual } from "node:assert";
import { crc32 } from "node:zlib";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { Codec, DEEPEST_VALUE } from "../codec/index.ts";
import { anyTree, anyValue, codec, damaged, Money } from "../codec/values.fixture.ts";
import { SerializationError, StateVersionError } from "../errors/index.ts";
import type { RecordData, StateFormat } from "../stores/index.ts";
import { defineState, RecordCodec } from "./index.ts";

const runs = { seed: 20260105, numRuns: 300 };
const Anything = defineState<unknown>("anything", () => "initial");
const text: StateFormat = {
  name: "text",
  encode: (v) => Buffer.from(v as string),
  decode: (b) => Buffer.from(b).toString(),
};
const binary = new RecordCodec(codec, { readFormats: [text] });
const json = new RecordCodec(codec, { format: "json" });
const custom = new RecordCodec(codec, { format: text });
const load = (data: RecordData, definition = Anything, records = binary) =>
  records.decode(data, definition, () => "It");

function loadsOrRefuses(data: RecordData) {
  try {
    load(data);
  } catch (error) {
    expect(error).toBeInstanceOf(StateVersionError);
  }
  expect(Object.keys(Object.prototype)).toEqual([]);
}

it.each([
  ["binary", binary],
  ["JSON", json],
])("gives every value and runtime section back from %s", (_, records) => {
  fc.assert(
    fc.property(anyValue, anyValue, (value, section) => {
      const data = records.encode(1, value, "value", codec.capture(section, "section"));
      if (typeof data === "string") expect(data.isWellFormed() && !data.includes("\0")).toBe(true);
      const loaded = load(data);
      deepStrictEqual(loaded.value, value);
      deepStrictEqual(codec.restore(loaded.runtime), section);
    }),
    runs,
  );
});

it.each(["binary", "json"] as const)("loads the deepest value that it writes as %s", (format) => {
  const deep = new RecordCodec(new Codec({ maxDepth: DEEPEST_VALUE }), { format });
  let value: any = "core";
  for (let level = 0; level < DEEPEST_VALUE; level++) value = new Map([[0, value]]);
  value = load(deep.encode(1, value, "value"), Anything, deep).value;
  for (let level = 0; level < DEEPEST_VALUE; level++) value = value.get(0);
  expect(value).toBe("core");
});

it("writes JSON that a person can read and a database can query", () => {
  const value = { owner: "Zoë", opened: new Date(0), never: new Date(Number.NaN), balance: new Money(5n) };
  expect(JSON.parse(json.encode(3, value, "value") as string)).toEqual({
    quern: 1,
    version: 3,
    value: {
      owner: "Zoë",
      opened: { $: "date", value: "1970-01-01T00:00:00.000Z" },
      never: { $: "date", value: null },
      balance: { $: "type", name: "Money", value: { $: "bigint", value: "5" } },
    },
  });
});

it("loads binary and JSON whichever format is chosen, and a custom format where it is listed", () => {
  for (const writer of [binary, json, custom]) {
    for (const reader of [binary, custom]) expect(load(writer.encode(1, "é", "v"), Anything, reader).value).toBe("é");
  }
  expect(() => load(custom.encode(1, "é", "v"), Anything, json)).toThrow(/custom format "text".*readFormats/);
});

it("keeps a runtime section without a value, in every format", () => {
  for (const records of [binary, json, custom]) {
    expect(load(records.encodeWithoutValue(["outbox"]))).toEqual({
      exists: false,
      value: "initial",
      runtime: ["outbox"],
    });
  }
});

it("refuses a custom format that fails, gives no bytes or shares its name", () => {
  expect(() => custom.encode(1, 5, "total")).toThrow(SerializationError);
  const wrong = new RecordCodec(codec, { format: { ...text, encode: () => "text" as any } });
  expect(() => wrong.encode(1, "", "total")).toThrow("must return a Uint8Array");
  expect(() => new RecordCodec(codec, { format: text, readFormats: [{ ...text }] })).toThrow("Two state formats");
});

describe("a record that cannot be trusted", () => {
  const record = anyValue.map((value) => binary.encode(1, value, "value") as Uint8Array);

  it("is refused whichever of its bytes have changed", () => {
    fc.assert(
      fc.property(record.chain(damaged), (bytes) => {
        expect(() => load(bytes)).toThrow(StateVersionError);
      }),
      runs,
    );
  });

  it("loads or gives a StateVersionError when its checksum fits the damage, or it is odd JSON", () => {
    const resealed = record.chain(damaged).map((bytes) => {
      Buffer.from(bytes.buffer).writeUInt32BE(crc32(bytes.subarray(6)), 2);
      return bytes;
    });
    const oddJson = anyTree.map((value) => JSON.stringify({ quern: 1, version: 1, value }));
    fc.assert(fc.property(fc.oneof(resealed, oddJson, fc.json(), fc.uint8Array()), loadsOrRefuses), {
      ...runs,
      numRuns: 2000,
    });
  });

  it.each<[string, RecordData]>([
    ["version 2, and this code knows up to 1", '{"quern":1,"version":2,"value":0}'],
    ["record format 3, and this release reads up to 2", '{"quern":3}'],
    ["record format 9", Buffer.from("Q\x09 and a body")],
    ["no valid state version", '{"quern":1,"version":"1","value":0}'],
    ["must have the fields", '{"quern":1,"version":1}'],
    ["must have the fields", '{"quern":1,"version":1,"value":0,"note":""}'],
    ["not valid JSON", '{"quern":1,"vers'],
    [
      "a date that is not written like",
      '{"quern":1,"version":1,"value":{"$":"date","value":"2024-02-30T00:00:00.000Z"}}',
    ],
    ["not in base64", '{"quern":1,"version":1,"value":{"$":"bytes","name":"Buffer","value":"?"}}'],
    ['the key "__proto__"', '{"quern":1,"version":1,"value":{"__proto__":{}}}'],
    ["nested too deeply", `{"quern":1,"version":1,"value":${"[".repeat(3000)}${"]".repeat(3000)}}`],
    ['type "Gone", which is not registered', '{"quern":1,"version":1,"value":{"$":"type","name":"Gone","value":{}}}'],
    ["does not start as a record does", new Uint8Array()],
  ])("is refused with the reason: %s", (reason, data) => {
    expect(() => load(data)).toThrow(StateVersionError);
    expect(() => load(data)).toThrow(reason);
  });
});
