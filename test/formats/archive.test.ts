import { fileURLToPath } from "node:url";
import { memory } from "quern/providers/memory";
import { expect, it } from "vitest";
import { importState } from "../../packages/cli/src/state/index.ts";
import { open } from "../providers/cloud/opening.ts";
import { expectStoredRows, OWNER } from "./stored-rows.ts";

it("imports an archive of format 2, with its rows", async () => {
  const { state } = await open(memory());
  const file = fileURLToPath(new URL("fixtures/archive-2.ndjson", import.meta.url));
  expect(await importState({ store: state, serviceId: OWNER.serviceId }, file, false)).toMatchObject({ written: 1 });
  await expectStoredRows(state);
});
