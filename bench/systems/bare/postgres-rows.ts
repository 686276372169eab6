import pg from "pg";
import { binaryArray } from "../../../packages/providers/src/postgres/binary-array.ts";
import { drive, type Increment, keys, printRate } from "../load.ts";
import { payload, rowPayload } from "../payload.ts";

const PER_STATEMENT = 64;
const statements = keys.length / PER_STATEMENT;
const pool = new pg.Pool({ connectionString: process.env.BENCH_POSTGRES_URL, max: statements });
const [records, rows] = [`bench_records_${process.pid}`, `bench_rows_${process.pid}`];
await pool.query(
  `CREATE TABLE ${records} (key text COLLATE "C" PRIMARY KEY, version integer NOT NULL, data bytea NOT NULL) WITH (fillfactor = 50);
   CREATE TABLE ${rows} (key text COLLATE "C", number integer, data bytea NOT NULL, PRIMARY KEY (key, number))`,
);
await pool.query(`INSERT INTO ${records} SELECT unnest($1::text[]), 0, $2`, [keys, Buffer.from(payload)]);

const text = `WITH done AS (
    UPDATE ${records} stored SET version = stored.version + 1, data = given.data
    FROM unnest($1::text[], $2::int[], $3::bytea[], $4::bytea[]) AS given (key, version, data, row_data)
    WHERE stored.key = given.key AND stored.version = given.version
    RETURNING stored.key, stored.version, given.row_data
  ) INSERT INTO ${rows} SELECT * FROM done`;

interface Write {
  readonly key: string;
  readonly version: number;
}

async function send(writes: readonly Write[]): Promise<void> {
  const values = [
    binaryArray(
      "text",
      writes.map(({ key }) => key),
    ),
    binaryArray(
      "int",
      writes.map(({ version }) => version),
    ),
    binaryArray(
      "bytea",
      writes.map(() => payload),
    ),
    binaryArray(
      "bytea",
      writes.map(() => rowPayload),
    ),
  ];
  const { rowCount } = await pool.query({ name: "commit", text, values });
  if (rowCount !== writes.length) throw new Error(`Only ${rowCount} of ${writes.length} conditions held.`);
}

/** They are answered together, so their next writes are all there when the next statement leaves. */
function writersSharingAStatement(group: readonly string[]): Increment[] {
  let waiting: Write[] = [];
  let sent: Promise<void> | undefined;
  function flush(): Promise<void> {
    const writes = waiting;
    [waiting, sent] = [[], undefined];
    return send(writes);
  }
  return group.map((key) => {
    let version = 0;
    return async () => {
      waiting.push({ key, version });
      await (sent ??= new Promise((resolve) => setImmediate(resolve)).then(flush));
      return ++version;
    };
  });
}

const groups = Array.from({ length: statements }, (_, at) => keys.slice(at * PER_STATEMENT, (at + 1) * PER_STATEMENT));
const load = await drive(groups.flatMap(writersSharingAStatement));

const stored = await pool.query<{ count: number }>(`SELECT count(*)::int AS count FROM ${rows}`);
await pool.query(`DROP TABLE ${records}, ${rows}`);
await pool.end();
printRate(
  load,
  stored.rows.map(({ count }) => count),
);
