import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { buildRelease } from "./builds.ts";

it("says how to fetch a released commit that the clone lacks", async () => {
  const folder = mkdtempSync(join(tmpdir(), "quern-release-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  await expect(buildRelease("1".repeat(40), folder)).rejects.toThrow("git fetch --unshallow");
});
