import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { DatabaseSync } from "@photostructure/sqlite";
import { ERROR_CATALOGUE, runtimeErrors } from "@quern/core/errors";
import { grainInterface } from "quern";
import { describe, expect, it, onTestFinished } from "vitest";
import { completeMethod } from "../../packages/cli/src/commands/repl.ts";
import { project } from "../codegen/project.ts";
import { until } from "../hosts/until.ts";
import { builtCli, isRunning, quernIn } from "./quern.ts";

const grains = `import { grainInterface } from "quern";
const Echo = grainInterface("Echo", { key: "integer", methods: { echo: { argNames: ["value"] }, count: { streaming: true }, hidden: {} } });
export default (builder) => builder.addGrainFactory(Echo, ({ key }) => ({ echo: async (value) => [key, value], hidden: async () => {}, async *count() { yield 1; yield 2; } }));
setInterval(() => {}, 1000);`;

function app(config: object = { grains: ["./grains.js"], use: { kind: "sqlite", path: "app.db" } }) {
  const { folder, write, remove } = project({ "grains.js": grains, "quern.config.json": JSON.stringify(config) });
  onTestFinished(remove);
  return { folder, write, quern: quernIn(folder) };
}

describe("the command", { timeout: 180_000 }, () => {
  it("supervises two silos, replaces a killed one, and leaves no process after SIGTERM", async () => {
    const { quern } = app();
    const running = quern.start("run", "--silos", "2", "--health-port", "0", "--json");
    const [first, second] = [await running.silo(1), await running.silo(2)];
    expect((await fetch(`${first.health}/readyz`)).status).toBe(200);
    process.kill(first.pid, "SIGKILL");
    const third = await running.silo(3);
    const addresses = async () => (await quern.json("status")).silos.map(({ address }: any) => address).sort();
    expect(await addresses()).toEqual([second.address, third.address].sort((a, b) => (a < b ? -1 : 1)));
    running.child.kill("SIGTERM");
    expect([await running.exited, isRunning(second.pid), isRunning(third.pid)]).toEqual([0, false, false]);
  });

  it("calls grains from the command line, a prompt and MCP, and exits with 4 when evicted", async () => {
    const { quern, folder } = app();
    const running = quern.start("run", "--json");
    await running.silo(1);
    expect(await quern.json("call", "Echo", "7", "echo", '{"a":1}')).toEqual([7, { a: 1 }]);
    expect((await quern.run("call", "Echo", "7", "count")).stdout).toBe("1\n2\n");
    expect(await quern.run("call", "Echo", "7", "ecko")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('Did you mean "echo"'),
    });

    expect(await quern.json("deactivate", "Echo", "7")).toEqual({ deactivated: { type: "Echo", key: "7" } });
    expect((await quern.json("status")).silos).toMatchObject([{ activations: 0, stuckTurns: 0 }]);

    const prompt = quern.start("repl");
    prompt.child.stdin.write("await Echo(3).echo({ b: 2 })\n");
    await until("the prompt has answered", () => prompt.output().includes("[ 3, { b: 2 } ]"));
    prompt.child.stdin.end();
    expect(await prompt.exited).toBe(0);

    const mcp = new Client({ name: "test", version: "1" });
    await mcp.connect(
      new StdioClientTransport({
        command: process.execPath,
        args: [builtCli, "mcp", "--expose", "Echo.echo"],
        cwd: folder,
      }),
    );
    onTestFinished(() => mcp.close());
    expect((await mcp.callTool({ name: "Echo_echo", arguments: { key: 1, value: "x" } })).content).toEqual([
      { type: "text", text: '[1,"x"]' },
    ]);
    await expect(mcp.callTool({ name: "Echo_hidden", arguments: { key: 1 } })).rejects.toThrow(/no such tool/);

    const database = new DatabaseSync(join(folder, "app.db"), { timeout: 10_000 });
    database.exec("DELETE FROM quern_members");
    database.close();
    expect(await running.exited).toBe(4);
  });

  it("answers a user's mistake with a sentence, an exit code and no stack", async () => {
    const { quern } = app({ use: { kind: "sqlite", path: "app.db" }, grains: ["./absent.js"] });
    const cases: [string[], number, RegExp][] = [
      [["stats"], 2, /Did you mean/],
      [["run", "--silos", "none"], 2, /whole number/],
      [["run", "--silos", "2"], 2, /absent.js/],
      [["run", "--env", "prod"], 2, /no overlay/],
      [["call", "A", "b", "c", "{oops}"], 2, /not valid JSON/],
      [["state", "import", "absent"], 2, /no file/],
      [["explain", "DEDLOCK"], 2, /Did you mean "DEADLOCK"/],
      [["status", "--gateway", "127.0.0.1:1"], 3, /No active silo/],
    ];
    for (const [args, code, message] of cases) {
      const result = await quern.run(...args);
      expect(result).toMatchObject({ code, stderr: expect.stringMatching(message) });
      expect(result.stderr).not.toMatch(/^\s+at /m);
    }
    expect(JSON.parse((await quern.run("explain", "NOPE", "--json")).stdout).error.message).toContain("NOPE");
    expect((await quern.run("state", "export", "--help")).stdout).toContain("Examples:");
    expect((await quern.run("sql")).stdout).toContain("CREATE TABLE");
  });

  it("generates again when a file changes, and fails its check on a break", async () => {
    const { quern, write } = app();
    write("src/a.ts", "/** @grain */ export interface A { a(): Promise<void> }");
    const watching = quern.start("codegen", "--watch");
    await until("the first run has ended", () => watching.output().includes("Up to date"));
    write("src/a.ts", "/** @grain */ export interface A { b(): Promise<void> }");
    await until("the break is reported", () => watching.output().includes("A.a was removed"));
    expect(await quern.run("codegen", "--check")).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("A.a was removed"),
    });
  });
});

it("completes a grain's methods at the prompt", () => {
  const Cart = grainInterface<any>("Cart", { methods: { add: {}, addAll: {}, view: {} } as any });
  expect(completeMethod([Cart], 'await Cart("a").ad')).toEqual([["add", "addAll"], "ad"]);
});

it("explains every error code, as the manual does", async () => {
  const classes = new Map(Object.entries(runtimeErrors).map(([name, Class]) => [new Class("").code, name]));
  expect(new Set(ERROR_CATALOGUE.keys())).toEqual(new Set(classes.keys()));
  const rows = Array.from(
    ERROR_CATALOGUE,
    ([code, { cause, remedy }]) => `| \`${code}\` | \`${classes.get(code)}\` | ${cause} | ${remedy} |\n`,
  );
  const page = `# Errors

Every error of the runtime extends \`QuernError\` and has a stable \`code\`. \`quern explain CODE\` prints its row of the table below.

The error of a failed call also has an \`outcome\`. With \`"not-executed"\` the method never started, and any call is safe to retry. With \`"unknown"\` it may have run in whole or in part. The outcome is always that of your own call, even if the error began further down the chain.

An application's error reaches the caller with its name, message, own fields, cause and remote stack, and with its class if that is [registered](grains.md#values). It has no \`outcome\`.

| Code | Class | Cause | Remedy |
|---|---|---|---|
${rows.join("")}`;
  // `npx vitest run -u test/cli/commands` writes the page again.
  await expect(page).toMatchFileSnapshot("../../docs/errors.md");
});
