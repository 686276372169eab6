import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { withOptions } from "quern";
import { sqlite } from "quern/providers/sqlite";
import { expect, it, onTestFinished } from "vitest";
import { quernIn } from "../cli/quern.ts";
import { project } from "../codegen/project.ts";
import { until } from "../hosts/until.ts";
import { Exhibit, Notes, openMuseum } from "./museum.ts";
import { Desk, openOffice } from "./unfinished.ts";

const fixture = (name: string) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));

function folderUsing(use: object): string {
  const { folder, remove } = project({ "quern.config.json": JSON.stringify({ use }) });
  onTestFinished(remove);
  return folder;
}

it("opens a SQLite file of schema 1 whose silo was killed, with all that it held", async () => {
  const path = join(folderUsing({}), "museum.db");
  copyFileSync(fixture("sqlite-1.db"), path);
  const notes: string[] = [];
  await using silo = await openMuseum(path, (key, note) => notes.push(`${key} ${note}`));
  const [a, b] = [silo.getGrain(Exhibit, "a"), silo.getGrain(Exhibit, "b")];

  expect(await withOptions(a, { idempotencyKey: "first" }).add(5)).toBe(5);
  expect(await a.view()).toEqual({
    count: 7,
    sum: 6,
    events: [1, 2, 3],
    reminders: [
      { name: "gala", dueAt: new Date("2200-01-01T00:00:00Z"), periodMs: 1000, payload: new Map([[1n, "a"]]) },
    ],
  });
  expect([await a.pay(0), await b.pay(0)]).toEqual([-7, 7]);

  await until("the event that was pending has been delivered", () => notes.length > 0);
  expect(notes).toEqual(["a unread"]);
  const wall = silo.getStream(Notes, "wall");
  expect(await wall.deadLetters()).toMatchObject([{ event: "torn", error: expect.stringContaining("It is torn.") }]);
  const history: string[] = [];
  for await (const { event } of wall.events({ from: "start" })) if (history.push(event) === 3) break;
  expect(history).toEqual(["read", "torn", "unread"]);
});

it("sends the outboxes and settles the transactions that a killed silo left in schema 1", async () => {
  const path = join(folderUsing({}), "office.db");
  copyFileSync(fixture("sqlite-1-unfinished.db"), path);
  await using silo = await openOffice(sqlite({ path }));
  const desk = (key: string) => silo.getGrain(Desk, key);

  const funds = [];
  for (const key of ["payee", "hopeful", "payer", "doubter"]) funds.push(await desk(key).pay(0));
  expect(funds).toEqual([7, 0, -7, 0]);

  await desk("sender").taken();
  const letters = async () => [...(await desk("receiver").taken()), ...(await desk("reader").taken())];
  await until("both messages have arrived", async () => (await letters()).length >= 2);
  expect(await letters()).toEqual([new Set(["by call"]), "by stream"]);
});

it("imports an archive of format 1", async () => {
  const folder = folderUsing({ kind: "sqlite", path: "museum.db" });
  expect(await quernIn(folder).json("state", "import", fixture("archive-1.ndjson"))).toMatchObject({ written: 3 });
  await using silo = await openMuseum(join(folder, "museum.db"), () => {});
  expect(await silo.getGrain(Exhibit, "a").view()).toMatchObject({ count: 7 });
  expect(await silo.getGrain(Exhibit, "b").pay(0)).toBe(7);
});

// A later schema adds migrations after these statements, and changes none of them.
it.each(["postgres", "mysql"])("still sets up %s by the statements of schema 1", async (kind) => {
  const { stdout } = await quernIn(folderUsing({ kind, url: `${kind}://127.0.0.1/unused` })).run("sql");
  const blocks = ["schema-1", "state-rows-1"].flatMap((name) =>
    readFileSync(fixture(`${kind}-${name}.sql`), "utf8").split("\n\n"),
  );
  expect(blocks.length).toBeGreaterThan(4);
  for (const block of blocks) expect(stdout).toContain(block.trim());
});
