import { ProviderConfigError } from "@quern/core/errors";
import { optionsObject, parseOptions } from "@quern/core/option-parsing";
import * as v from "valibot";
import { expect, it } from "vitest";
import { loadDriver, storageEntries, storageOptionsOf } from "./index.ts";

it("names the install command of a missing driver", async () => {
  const name = "quern-absent-driver";
  const failure = await loadDriver(name, () => import(`${name}/promise`)).catch((error) => error);
  expect(failure).toBeInstanceOf(ProviderConfigError);
  expect(failure.message).toContain(`is not installed. Install it with: npm install ${name}`);
});

it("gives the cause when a driver is there but broken", async () => {
  const cause = Object.assign(new Error("Cannot find module 'pg-types'"), { code: "MODULE_NOT_FOUND" });
  await expect(loadDriver("pg", () => Promise.reject(cause))).rejects.toThrow(/could not be loaded.*pg-types/);
});

const schema = optionsObject({ url: v.string(), ...storageEntries });

it("keeps a custom format as it is, and leaves other options out", () => {
  const format = { name: "own", encode: () => new Uint8Array(), decode: () => 1 };
  const storage = storageOptionsOf(parseOptions("test", schema, { url: "secret", format }));
  expect(Object.keys(storage)).toEqual(["format"]);
  expect(storage.format).toBe(format);
});

it("says what a format must be", () => {
  expect(() => parseOptions("test", schema, { url: "", format: "xml" })).toThrow(
    /"format" must be "binary", "json" or/,
  );
});
