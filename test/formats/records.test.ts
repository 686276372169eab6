import { deepStrictEqual } from "node:assert";
import { readFileSync } from "node:fs";
import { defineState, RecordCodec, type StateDefinition } from "@quern/core/state";
import { describe, expect, it } from "vitest";
import { codec, csv, everyKind, runtimeSection, sectionWithRows } from "./stored-values.ts";

// The fixtures are what released code wrote. They are never regenerated: a new format adds files of its own.
const First = defineState<unknown>("sample", () => []);
const Third = First.migrate((first) => first as string[]).migrate((second) => [...second, "migrated"]);

function open(file: string, definition: StateDefinition<unknown>) {
  const bytes = readFileSync(new URL(`fixtures/${file}`, import.meta.url));
  const data = file.endsWith(".json") ? bytes.toString() : bytes;
  const record = new RecordCodec(codec, { readFormats: [csv] }).decode(data, definition, () => file);
  return { ...record, runtime: codec.restore(record.runtime) };
}

describe.each(["bin", "json"])("a .%s record of format 1", (extension) => {
  it("gives back every kind of value", () => {
    deepStrictEqual(open(`record-1-every-kind.${extension}`, First).value, everyKind);
  });

  it("is migrated from its version, and keeps its runtime section", () => {
    expect(open(`record-1-runtime-section.${extension}`, Third)).toEqual({
      exists: true,
      value: ["a", "b", "migrated"],
      runtime: runtimeSection,
    });
  });

  it("can have a runtime section and no value", () => {
    expect(open(`record-1-no-value.${extension}`, First)).toEqual({
      exists: false,
      value: [],
      runtime: runtimeSection,
    });
  });
});

it("opens a record of format 1 with a custom payload", () => {
  expect(open("record-1-custom.bin", Third)).toEqual({
    exists: true,
    value: ["a", "b", "migrated"],
    runtime: runtimeSection,
  });
});

describe.each([
  ["bin", "binary"],
  ["json", "json"],
] as const)("a .%s record of format 2", (extension, format) => {
  const file = `record-2-rows.${extension}`;

  it("is migrated from its version, and says which rows it owns", () => {
    expect(open(file, Third)).toEqual({ exists: true, value: ["a", "b", "migrated"], runtime: sectionWithRows });
  });

  // By its number the first release refuses a record with rows, and reads one without.
  it("is what a record with rows is written as, and no other", () => {
    const written = (version: number, section: object) =>
      Buffer.from(
        new RecordCodec(codec, { format }).encode(version, ["a", "b"], "value", codec.capture(section, "section")),
      );
    const stored = (name: string) => readFileSync(new URL(`fixtures/${name}`, import.meta.url));
    expect(written(1, sectionWithRows)).toEqual(stored(file));
    expect(written(2, runtimeSection)).toEqual(stored(`record-1-runtime-section.${extension}`));
  });
});
