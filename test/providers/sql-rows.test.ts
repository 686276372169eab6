import { readFileSync } from "node:fs";
import type { RowStore } from "@quern/core/stores";
import { mysql } from "@quern/providers/mysql";
import { postgres } from "@quern/providers/postgres";
import { Pool } from "pg";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { until } from "../hosts/until.ts";
import { mysqlServer, queryMysql } from "../servers/mysql.ts";
import { postgresServer, queryPostgres } from "../servers/postgres.ts";
import type { TestServer } from "../servers/server.ts";
import { at, openState, rowKey, writeOf, written } from "./sql-rows.fixture.ts";

const SERVERS = [
  {
    kind: "postgres",
    source: postgresServer,
    backEnd: postgres,
    query: queryPostgres,
    prefix: "quern.",
    addUser: (name: string) => `CREATE USER ${name} PASSWORD 'secret'; GRANT USAGE ON SCHEMA quern TO ${name}`,
    deadlocks: "SELECT sum(deadlocks) AS count FROM pg_stat_database",
  },
  {
    kind: "mysql",
    source: mysqlServer,
    backEnd: mysql,
    query: queryMysql,
    prefix: "quern_",
    addUser: (name: string) => `CREATE USER ${name} IDENTIFIED BY 'secret'`,
    deadlocks: "SELECT count FROM information_schema.innodb_metrics WHERE name = 'lock_deadlocks'",
  },
];

const fixture = (name: string) => readFileSync(new URL(`../formats/fixtures/${name}`, import.meta.url), "utf8");
const numbers = (length: number) => Array.from({ length }, (_, index) => index);
const ONE_ROW = [{ key: rowKey(1), data: "row" }];
const unique = () => `rows_${crypto.randomUUID().slice(0, 8)}`;

for (const { kind, source, backEnd, query, prefix, addUser, deadlocks } of SERVERS) {
  describe.runIf(source.availableLocally())(`rows on ${kind}`, () => {
    let server: TestServer;
    beforeAll(async () => {
      server = await source.startLocal();
    });
    afterAll(() => server?.stop());

    /** A new database with the tables of the first release. */
    async function released() {
      const name = unique();
      await query(server.url, `CREATE DATABASE ${name}`);
      const url = Object.assign(new URL(server.url), { pathname: name }).href;
      const run = (sql: string) => query(url, sql);
      await run(fixture(`${kind}-schema-1.sql`));
      return { url, run };
    }

    it("adds the table to a released database, and raises no version that a released silo checks", async () => {
      const { url, run } = await released();
      const versions = () => run(`SELECT * FROM ${prefix}schema_versions WHERE role_name <> 'state_rows' ORDER BY 1`);
      const before = await versions();
      for (const { state, warnings } of await Promise.all(numbers(4).map(() => openState(backEnd({ url }))))) {
        expect([state.rows?.limits.maxRowBytes, warnings]).toEqual([state.maxRecordBytes, []]);
      }
      expect(await versions()).toEqual(before);
    });

    it("works without rows under setUp: false, until the table is added by hand", async () => {
      const { url, run } = await released();
      const before = await openState(backEnd({ url, setUp: false }));
      expect([before.state.rows, before.warnings]).toEqual([undefined, [expect.stringContaining("`quern sql`")]]);
      const [etag] = await written(before.state, writeOf("a", undefined), writeOf("b", undefined));

      await run(fixture(`${kind}-state-rows-1.sql`));
      const { state, warnings } = await openState(backEnd({ url, setUp: false }));
      await written(state, writeOf("a", etag, ONE_ROW));
      expect([(await state.rows?.get(at("a"), [rowKey(1)]))?.data, warnings]).toEqual([["row"], []]);
    });

    it("works without rows for a user who may not create the table, or not yet use it", async () => {
      const { url, run } = await released();
      const username = unique();
      const grant = (table: string) => run(`GRANT SELECT, INSERT, UPDATE, DELETE ON ${prefix}${table} TO ${username}`);
      const open = () =>
        openState(backEnd({ url: Object.assign(new URL(url), { username, password: "secret" }).href }));
      await run(addUser(username));
      for (const table of ["state", "schema_versions"]) await grant(table);
      for (const key of ["without the table", "without the grant"]) {
        const { state, warnings } = await open();
        expect([state.rows, warnings]).toEqual([undefined, [expect.stringMatching(/denied.*`quern sql`/)]]);
        await written(state, writeOf(key, undefined));
        await run(backEnd({ url }).schemaSql());
      }
      await grant("state_rows");
      await written((await open()).state, writeOf("with both", undefined, ONE_ROW));
    });

    it("refuses a table of rows from a later release", async () => {
      const { url, run } = await released();
      await run(`INSERT INTO ${prefix}schema_versions VALUES ('state_rows', 2)`);
      await expect(openState(backEnd({ url }))).rejects.toThrow(/state_rows tables .* version 2/);
    });

    it("undoes the record of a row that the database refuses, and commits the rest of the batch", async () => {
      const { url, run } = await released();
      const { state } = await openState(backEnd({ url }));
      await run(`ALTER TABLE ${prefix}state_rows ADD CHECK (data_size <> 13)`);
      const writes = numbers(8).map((index) =>
        writeOf(`${index}`, undefined, [...ONE_ROW, { key: rowKey(2), data: "x".repeat(10 + index) }]),
      );
      const results = await state.write(writes);
      expect(results.map(({ is }) => is)).toEqual(numbers(8).map((index) => (index === 3 ? "failed" : "written")));
      expect(await state.rows?.get(at("3"), [rowKey(1)])).toEqual({ etag: undefined, data: [undefined] });
    });

    it("shares commits among neighbours that put rows and delete absent ones, without a deadlock", async () => {
      const { url, run } = await released();
      const { state, close } = await openState(backEnd({ url }));
      const before = await run(deadlocks);
      await Promise.all(
        numbers(6).map(async (lane) => {
          let etags: (string | undefined)[] = [];
          for (const round of numbers(25)) {
            const gone = [round, 999].map((number) => ({ key: rowKey(number), data: undefined }));
            const rows = [{ key: rowKey(round + 1), data: "row" }, ...gone];
            etags = await written(state, ...numbers(8).map((index) => writeOf(`${index}/${lane}`, etags[index], rows)));
            // Each commit has an etag of its own.
            expect(new Set(etags).size).toBe(1);
          }
        }),
      );
      await close();
      expect(await run(`SELECT 1 FROM ${prefix}state_rows`)).toHaveLength(6 * 8);
      expect(await run(deadlocks)).toEqual(before);
    });

    if (kind !== "postgres") return;
    it.each(["url", "pool"])("reads only the rows it needs after a small table has grown, by %s", async (through) => {
      const { url, run } = await released();
      const pool = new Pool({ connectionString: url, max: 1 });
      onTestFinished(async () => void (pool.ended || (await pool.end())));
      const { state, close } = await openState(postgres(through === "url" ? { url, maxConnections: 1 } : { pool }));
      const rows = state.rows as RowStore;
      let [etag] = await written(state, writeOf("a", undefined, ONE_ROW));
      await run("ALTER TABLE quern.state_rows SET (autovacuum_enabled = false); ANALYZE quern.state_rows");
      async function use(number: number) {
        await rows.get(at("a"), [rowKey(number)]);
        await rows.get(at("a"), [rowKey(number), rowKey(number + 1), rowKey(number + 2)]);
        for (const reverse of [false, true])
          await rows.range(at("a"), { from: rowKey(0), to: rowKey(1e6), reverse, limit: 5 });
        const removal = [{ key: rowKey(number), data: undefined }];
        [etag] = await written(state, writeOf("a", etag, removal));
        [etag] = await written(state, writeOf("a", etag, removal), writeOf(`beside ${number}`, undefined));
      }
      // PostgreSQL settles on a plan at the sixth run.
      for (const number of numbers(10)) await use(100 + number);
      [etag] = await written(
        state,
        writeOf(
          "a",
          etag,
          numbers(10_000).map((index) => ({ key: rowKey(index), data: "row" })),
        ),
      );
      await use(5_000);
      await close();
      await pool.end();

      const counts = async () =>
        (
          await run(`SELECT n_tup_del::int AS deleted, (seq_tup_read + idx_tup_fetch)::int AS read
          FROM pg_stat_user_tables WHERE relname = 'state_rows'`)
        )[0] as { deleted: number; read: number };
      await until("the session has reported what it read", async () => (await counts()).deleted === 1);
      expect((await counts()).read).toBeLessThan(1_000);
    });
  });
}
