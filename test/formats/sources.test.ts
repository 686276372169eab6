import { readFileSync } from "node:fs";
import { sqlite } from "quern/providers/sqlite";
import { siloBuilder } from "quern/silo";
import { expect, it } from "vitest";
import { until } from "../hosts/until.ts";
import { cluster } from "../runtime/rig.ts";
import { intake, Lines } from "./intake.ts";
import { copyOf } from "./sqlite-copy.ts";
import { watchWire } from "./wire-shapes.ts";

const PINNED = new URL("fixtures/sources-wire-1.txt", import.meta.url);

it("goes on from stored positions, batches, unacknowledged ids and dead letters", async () => {
  const app = intake();
  const database = sqlite({ path: copyOf("sqlite-sources-1.db.gz") });
  app.log.add("0", "published", "bad", "stored", "new");
  app.queue.add("first", "second", "third");
  await using silo = await app
    .add(siloBuilder().addStorage("default", database).addStreams("default", database))
    .start();
  async function linesThrough(key: string, last: string) {
    const lines: string[] = [];
    for await (const { event } of silo.getStream(Lines, key).events({ from: "start" }))
      if (lines.push(event) && event === last) break;
    return lines;
  }
  expect(await linesThrough("queue", "third")).toEqual(["first", "second", "third"]);
  await until("the queue is empty", async () => app.queue.messages.size === 0);
  await linesThrough("0", "new");
  const letters = await silo.management.deadLetters({ kind: "source" });
  expect(letters).toMatchObject([{ id: "log/0/0", error: "Unreadable.", args: [{ partition: "0", position: "3" }] }]);
  app.isMended = true;
  await letters[0]!.replay();
  expect(await linesThrough("0", "bad")).toEqual(["published", "stored", "new", "bad"]);
});

it("still lays out the calls to a source's grains as version 1 does", async () => {
  const seen = watchWire();
  const app = intake();
  const test = await cluster({ silos: 3, configure: (builder, host) => host.host !== "silo1" && app.add(builder) });
  for (const partition of "123456") app.log.add(partition, "bad", "bad");
  await test.advanceTime(10_000);
  app.isMended = true;
  const letters = await test.silos[0]!.management.deadLetters({ kind: "source" });
  for (const [at, letter] of letters.entries()) await (at % 2 === 0 ? letter.replay() : letter.discard());
  const calls = [...seen].filter((line) => /^call \$(source|roster):log/.test(line));
  expect(calls).toEqual(expect.arrayContaining(readFileSync(PINNED, "utf8").trim().split("\n")));
});
