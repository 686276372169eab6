import { TableClient } from "@azure/data-tables";
import type { RecordAddress, RecordData, RowChange, RowStore, StateStore } from "@quern/core/stores";
import { azureTables } from "@quern/providers/azure-tables";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { azuriteConnectionString, azuriteTables } from "../servers/azurite.ts";
import type { TestServer } from "../servers/server.ts";
import { faultyProxy, isWrite } from "./cloud/faulty-proxy.ts";
import { ADDRESS, freshName, open, overwrite } from "./cloud/opening.ts";

const ALL = { from: Uint8Array.of(0), to: new Uint8Array(301).fill(255), reverse: false, limit: 1000 };
const row = (key: number, data: RecordData | undefined): RowChange => ({ key: Uint8Array.of(key), data });
const rowsOf = (count: number, data: RecordData, first = 0) =>
  Array.from({ length: count }, (_, index) => row(first + index, data));

async function write(state: StateStore, rows: RowChange[], address: RecordAddress = ADDRESS, data: RecordData = "r") {
  const expectedEtag = (await state.read(address))?.etag;
  return (await state.write([{ address, expectedEtag, change: { is: "put", data }, rows }]))[0];
}

describe.runIf(azuriteTables.available())("rows in Azure Tables", () => {
  let server: TestServer;
  beforeAll(async () => void (server = await azuriteTables.start()));
  afterAll(() => server?.stop());

  async function setUp() {
    const [table, proxy] = [freshName(), await faultyProxy(server.url)];
    const stateAt = async (url: string) =>
      (await open(azureTables({ connectionString: azuriteConnectionString(url), table }))).state;
    const [state, theirs] = [await stateAt(proxy.url), await stateAt(server.url)];
    const options = { allowInsecureConnection: true };
    const client = TableClient.fromConnectionString(azuriteConnectionString(server.url), table, options);
    return { proxy, state, theirs, client, rows: state.rows as RowStore };
  }

  it("keeps the costliest write within the limits under 4 MiB, with the record first", async () => {
    const { proxy, state, rows } = await setUp();
    const { maxChanges, maxKeyBytes, maxWriteBytes } = rows.limits;
    const name = "n".repeat(100);
    const record = "\u0001".repeat(384_000);
    const small = maxChanges - 2;
    const largeBytes = (maxWriteBytes - record.length - maxChanges * maxKeyBytes - small * 2048) >> 1;
    const changes = Array.from({ length: maxChanges }, (_, index) => ({
      key: new Uint8Array(maxKeyBytes).fill(index),
      data: '"'.repeat(index < small ? 2048 : largeBytes),
    }));
    // Azurite measures an entity by its JSON, and would refuse this record.
    proxy.handle(async (seen, forward) => (isWrite(seen) ? { status: 400, headers: {}, body: "" } : forward()));
    await write(state, changes, { serviceId: name, grainType: name, key: name, name }, record);
    const body = String(proxy.seen.at(-1)?.body);
    expect(body.length).toBeGreaterThan(3.5 * 1024 * 1024);
    expect(body.length).toBeLessThan(4 * 1024 * 1024);
    const rowKeys = [...body.matchAll(/"RowKey":"([^"]*)"/g)].map((match) => match[1]);
    expect([rowKeys.length, rowKeys[0]]).toEqual([99, name]);
  });

  it("gives back text and bytes of every stored form, in both directions", async () => {
    const { state, rows } = await setUp();
    const texts = [
      "",
      '{"é":1}',
      "\ufeffключ\u2028",
      "\u0001",
      "2020-01-01T00:00:00Z",
      `${"plain é".repeat(40_000)}😀`,
    ];
    const sizes = [2048, 2049, 384_000, 384_001, rows.limits.maxRowBytes];
    const all = [...texts, ...sizes.flatMap((size) => ["x".repeat(size), new Uint8Array(size).fill(7)])];
    for (const [index, data] of all.entries())
      expect(await write(state, [row(index, data)])).toMatchObject({ is: "written" });
    const shown = (data: RecordData | undefined) => (typeof data === "object" ? [Buffer.from(data).toString()] : data);
    for (const reverse of [false, true]) {
      const found = (await rows.range(ADDRESS, { ...ALL, reverse })).rows.map(({ data }) => shown(data));
      expect(reverse ? found.reverse() : found).toEqual(all.map(shown));
    }
  });

  it("counts a write once whose answer is lost, also if it deletes what is absent", async () => {
    const { proxy, state, theirs, rows } = await setUp();
    await write(state, rowsOf(2, "old"));
    for (const changes of [[row(0, undefined)], [row(9, undefined), row(1, undefined), row(2, "new")]]) {
      const fault = proxy.dropNextAnswer();
      expect(await write(state, changes)).toEqual({ is: "written", etag: (await state.read(ADDRESS))?.etag });
      expect(fault.happened).toBe(true);
    }
    expect((await rows.range(ADDRESS, ALL)).rows).toEqual([row(2, "new")]);
    proxy.dropNextAnswer(() => overwrite(theirs, "later"));
    expect(await write(state, [row(2, undefined)])).toMatchObject({
      error: { message: expect.stringContaining("may have landed") },
    });
  });

  it("reads on past empty pages, and fetches only a page's entities in either direction", async () => {
    const { proxy, state, rows } = await setUp();
    for (const first of [0, 40, 80]) await write(state, rowsOf(40, "x".repeat(3000), first));
    const headers = { "content-type": "application/json", "x-ms-continuation-nextpartitionkey": btoa("!") };
    let entities = 0;
    proxy.handle(async ({ url }, forward) => {
      if (!url.includes("filter=")) return forward();
      if (!url.includes("NextPartitionKey")) return { status: 200, headers, body: '{"value":[]}' };
      const answer = await forward();
      entities += JSON.parse(String(answer.body)).value.length;
      return answer;
    });
    const keys = async (reverse: boolean) =>
      (await rows.range(ADDRESS, { ...ALL, reverse, limit: 2 })).rows.map(({ key }) => key[0]);
    expect([await keys(false), await keys(true), entities]).toEqual([[0, 1], [119, 118], 8]);
  });

  it("shows by its etag that a large row went between two requests", async () => {
    const { proxy, state, theirs, rows } = await setUp();
    await write(state, rowsOf(2, "x".repeat(3000)));
    proxy.handle(async ({ url }, forward) => {
      if (url.includes("filter=") && !url.includes("select=")) await write(theirs, [row(0, undefined)]);
      return forward();
    });
    const page = await rows.range(ADDRESS, ALL);
    expect([page.rows.length, page.etag]).toEqual([1, (await theirs.read(ADDRESS))?.etag]);
  });

  it("lists past a grain's rows without reading them, and hides them from the first release", async () => {
    const { proxy, state, client } = await setUp();
    const addresses = ["a", "b", "c"].flatMap((key) => ["one", "é"].map((name) => ({ ...ADDRESS, key, name })));
    for (const address of addresses) await write(state, rowsOf(40, "x"), address);
    const expected = addresses.map(({ key, name }) => ({ key, name }));
    for (const limit of [1, 2, 5]) {
      const [records, before] = [[] as unknown[], proxy.seen.length];
      let cursor: string | undefined;
      do {
        const page = await state.list({ ...ADDRESS, limit, cursor });
        records.push(...page.records);
        cursor = page.next;
      } while (cursor !== undefined);
      expect(records).toEqual(expected);
      expect(proxy.seen.length - before).toBeLessThanOrEqual(10);
    }
    expect(await state.grainTypes("bank")).toEqual(["Account"]);

    // As that release reads the table.
    const listed: unknown[] = [];
    for await (const entity of client.listEntities({ queryOptions: { filter: "PartitionKey gt 'state.'" } })) {
      expect(entity.grainType).toBe("Account");
      if (entity.kind !== "tombstone") listed.push({ key: entity.grainKey, name: entity.name });
    }
    expect(listed).toEqual(expected);
  });
});
