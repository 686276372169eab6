import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, it } from "vitest";

it("outlives the reader of standard error", async () => {
  const program = `
    import { setImmediate } from "node:timers/promises";
    import { defaultLogger } from "@quern/client/calling/logging";
    const log = defaultLogger("info");
    log.info({}, "read");
    for await (const _ of process.stdin);
    for (let count = 0; count < 5; count++) await setImmediate(log.info({}, "unread"));`;
  const flags = ["--import=tsx", "--conditions=quern-source", "--input-type=module"];
  const child = spawn(process.execPath, [...flags, "-e", program]);
  const exited = once(child, "exit");
  const [line] = await once(child.stderr, "data");
  await once(child.stderr.destroy(), "close");
  child.stdin.end();
  expect(String(line)).toMatch(/^\{.*"msg":"read"\}\n$/);
  expect(await exited).toEqual([0, null]);
});
