import { BACK_END_KINDS, loadBackEndModule, PLAIN_SECTIONS, PROVIDER_SECTIONS } from "@quern/silo/host/config-files";
import { toJsonSchema } from "@valibot/to-json-schema";
import { expect, it } from "vitest";

/** A file may give any number or flag as text: "30s", "8080", or a variable. An overlay may leave anything out. */
function asWritten(schema: any): any {
  const convert = (_: string, part: any) => {
    if (part === Number.POSITIVE_INFINITY) return undefined;
    if (["number", "integer", "boolean"].includes(part?.type)) return { ...part, type: [part.type, "string"] };
    return Array.isArray(part?.required) ? { ...part, required: undefined } : part;
  };
  const { $schema: _draft, ...rest } = JSON.parse(
    JSON.stringify(toJsonSchema(schema, { errorMode: "ignore", typeMode: "input" }), convert),
  );
  return rest;
}

// `npx vitest run test/config --update` writes the file again.
it("has a JSON Schema for editors that follows from the options", async () => {
  const kinds = await Promise.all(
    [...BACK_END_KINDS.keys()].map(async (kind) => {
      const { properties, additionalProperties } = asWritten((await loadBackEndModule(kind, ".")).schema);
      return {
        if: { properties: { kind: { const: kind } }, required: ["kind"] },
        then: { properties: { kind: {}, ...properties }, additionalProperties },
      };
    }),
  );
  const backEnd = { $ref: "#/definitions/backEnd" };
  const providers = Object.entries(PROVIDER_SECTIONS).map(([name, { description, isNamed }]) => [
    name,
    { description, ...(isNamed ? { type: "object", additionalProperties: backEnd } : { allOf: [backEnd] }) },
  ]);
  const schema = {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "Quern's configuration",
    type: "object",
    additionalProperties: false,
    properties: Object.fromEntries([
      ...Object.entries(PLAIN_SECTIONS).map(([name, section]) => [name, asWritten(section)]),
      ...providers,
    ]),
    definitions: {
      backEnd: {
        type: ["object", "null"],
        properties: { kind: { type: "string", examples: [...BACK_END_KINDS.keys()] } },
        allOf: kinds,
      },
    },
  };
  expect(schema.properties.silo.properties.callTimeoutMs.default).toBe(30_000);
  await expect(`${JSON.stringify(schema, undefined, 2)}\n`).toMatchFileSnapshot("../../quern.config.schema.json");
});
