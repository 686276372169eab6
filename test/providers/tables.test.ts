import { randomUUID } from "node:crypto";
import { type BackEnd, defineState, defineTable, withOptions } from "quern";
import { azureTables } from "quern/providers/azure-tables";
import { mysql } from "quern/providers/mysql";
import { postgres } from "quern/providers/postgres";
import { redis } from "quern/providers/redis";
import { siloBuilder } from "quern/silo";
import { expect, it, onTestFinished, vi } from "vitest";
import { grain } from "../runtime/rig.ts";
import { azuriteConnectionString, azuriteTables } from "../servers/azurite.ts";
import { mysqlServer } from "../servers/mysql.ts";
import { postgresServer } from "../servers/postgres.ts";
import { redisServer } from "../servers/redis.ts";
import type { TestServer } from "../servers/server.ts";

const kinds: [string, { available(): boolean; start(): Promise<TestServer> }, (url: string) => BackEnd][] = [
  ["postgres", postgresServer, (url) => postgres({ url })],
  ["postgres as JSON", postgresServer, (url) => postgres({ url, format: "json" })],
  ["mysql", mysqlServer, (url) => mysql({ url })],
  ["redis", redisServer, (url) => redis({ url })],
  ["azureTables", azuriteTables, (url) => azureTables({ connectionString: azuriteConnectionString(url) })],
];
const Book = defineState("book", () => ({ count: 0 }));
const Lines = defineTable<[string, number], number>("lines", { key: ["string", "integer"] });

for (const [name, source, create] of kinds) {
  it.runIf(source.available())(`keeps tables, keys, a backlog and a dead letter on ${name}`, async () => {
    const server = await source.start();
    onTestFinished(() => server.stop());
    const serviceId = randomUUID();
    let refused = (amount: number) => amount === 0;
    const Ledger: ReturnType<typeof grain> = grain(
      "Ledger",
      { add: {}, pay: {}, last: {}, clear: {} },
      ({ context }) => {
        const book = context.state(Book);
        const lines = book.table(Lines);
        return {
          add: (amount: number) =>
            book.commit((value) => {
              if (refused(amount)) throw new Error("Refused.");
              lines.put(["é\0", ++value.count], amount);
              return value.count;
            }),
          pay: () =>
            book.commit((_, outbox) => {
              for (let amount = 0; amount < 120; amount++) outbox.send(Ledger.contract, "paid").add!(amount);
            }),
          last: () => lines.list({ prefix: ["é\0"], reverse: true, limit: 1 }),
          clear: () => book.clear(),
        };
      },
    );
    const start = (retryForMs: number) =>
      Ledger.add(
        siloBuilder({ serviceId, logLevel: "silent", outbox: { retryForMs } }).use(create(server.url)),
      ).start();

    const first = await start(Number.POSITIVE_INFINITY);
    const add = (silo: typeof first, key: number) =>
      withOptions(silo.getGrain(Ledger.contract, "keyed"), { idempotencyKey: `${key}` }).add(1);
    for (let key = 1; key <= 20; key++) await add(first, key);
    await first.getGrain(Ledger.contract, "payer").pay();
    await first.stop();

    await using second = await start(0);
    const paid = second.getGrain(Ledger.contract, "paid");
    expect([await add(second, 3), await add(second, 21)]).toEqual([3, 21]);
    await second.getGrain(Ledger.contract, "payer").last();
    await vi.waitFor(async () => expect(await paid.last()).toEqual([{ key: ["é\0", 119], value: 119 }]), 40_000);
    refused = () => false;
    await vi.waitFor(async () => expect(await second.management.deadLetters()).toHaveLength(1), 10_000);
    await (await second.management.deadLetters())[0]!.replay();
    expect(await paid.last()).toEqual([{ key: ["é\0", 120], value: 0 }]);
    await paid.clear();
    expect(await paid.last()).toEqual([]);
  });
}
