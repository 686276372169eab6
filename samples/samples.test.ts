import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, it } from "vitest";

const expected = {
  chat: [
    /live +guest-1: Is anyone here\?\nlive +guest-1: I will leave a note.\nhistory +guest-1: Is anyone here\?\nhistory/,
  ],
  telemetry: [
    "alert: pump is at 93 °C",
    "alert: fan has gone silent",
    "pump: 3 readings, highest 93",
    "fan: 2 readings",
  ],
  upgrade: [
    "version 1: cat.png",
    "both versions: cat.png, dog.png; an old client sees dog.png",
    "rolled back: dog.png",
    /told: .*version/,
  ],
  agent: ["Noted.", /what is the door code\?\n"?4711/],
};

it.each(Object.entries(expected))("the %s sample tells its story, and ends by itself", async (name, parts) => {
  const main = fileURLToPath(new URL(`${name}/main.ts`, import.meta.url));
  const { stdout, stderr } = await promisify(execFile)(process.execPath, ["--import", "tsx", main], {
    timeout: 55_000,
  });
  for (const part of parts) expect(stdout).toMatch(part);
  expect(stderr).toBe("");
});
