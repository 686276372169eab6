import type { Logger } from "@quern/core/environment";
import { messageOf, ProviderConfigError } from "@quern/core/errors";
import { type Database, faultOf, plainStatement, type Statement, textOf } from "./database.ts";
import type { Dialect } from "./dialect.ts";
import type { Connected, Migration, OptionalTable } from "./role.ts";

/** The migrations of each role in use, and of their optional tables. */
export type Schema = ReadonlyMap<string, readonly Migration[]>;

/** The schema version of each role; one that is absent has no tables yet. */
export type SchemaVersions = Readonly<Record<string, number | undefined>>;

const VERSIONS = "schema_versions";

function groundwork(dialect: Dialect): string[] {
  const { exactText, integer } = dialect.types;
  const columns = [`role_name ${exactText(64)} NOT NULL`, `version ${integer} NOT NULL`];
  return [...dialect.preamble, ...dialect.createTable({ name: VERSIONS, columns, primaryKey: "role_name" })];
}

interface Step {
  readonly role: string;
  readonly version: number;
  /** The last records the version. */
  readonly statements: readonly string[];
}

function recordVersion(dialect: Dialect, role: string, version: number): string {
  const table = dialect.table(VERSIONS);
  // Never lowered, so that an old script run by hand cannot hide a newer schema.
  return (
    `INSERT INTO ${table} (role_name, version) VALUES ('${role}', ${version})\n  ${dialect.orUpdate("role_name")} ` +
    `version = CASE WHEN ${table}.version < ${version} THEN ${version} ELSE ${table}.version END`
  );
}

function stepsFrom(dialect: Dialect, schema: Schema, stored: SchemaVersions): Step[] {
  return [...schema].flatMap(([role, migrations]) =>
    migrations
      .map((migration, index) => {
        const version = index + 1;
        return { role, version, statements: [...migration(dialect), recordVersion(dialect, role, version)] };
      })
      .slice(stored[role] ?? 0),
  );
}

/** The script that takes a database from the `stored` versions to the current ones. */
export function schemaScript(dialect: Dialect, schema: Schema, stored: SchemaVersions): string {
  const section = (title: string, statements: readonly string[]): string =>
    `-- ${title}\n${statements.map((sql) => `${sql};\n`).join("")}`;
  return [
    section(`Quern's tables for ${dialect.product}`, groundwork(dialect)),
    ...stepsFrom(dialect, schema, stored).map((step) =>
      section(`${step.role}, version ${step.version}`, step.statements),
    ),
  ].join("\n");
}

async function readVersions(database: Database, dialect: Dialect, schema: Schema): Promise<SchemaVersions> {
  const sql = `SELECT role_name, version FROM ${dialect.table(VERSIONS)}`;
  const rows = await database.select(plainStatement(sql)).catch((error: unknown) => {
    if (faultOf(error) === "missing-table") return [];
    throw error;
  });
  const stored = Object.fromEntries(rows.map((row) => [textOf(row.role_name), Number(row.version)]));
  for (const [role, { length: known }] of schema) {
    if ((stored[role] ?? 0) <= known) continue;
    throw new ProviderConfigError(
      `The ${role} tables in this ${dialect.product} database are at schema version ${stored[role]}, and this ` +
        `release of Quern knows versions up to ${known}. Nothing was changed. Upgrade Quern, or use other tables.`,
    );
  }
  return stored;
}

/** A database whose tables are to be checked, and set up if it `mayChange`. */
export interface SchemaSite extends Pick<Connected, "database" | "migrate"> {
  readonly dialect: Dialect;
  readonly mayChange: boolean;
  readonly log: Logger;
}

/**
 * Brings the tables to the current version, or only checks them, and gives the optional ones that can be used. A schema
 * that is current needs no right to create.
 */
export async function prepareSchema(
  site: SchemaSite,
  schema: Schema,
  optional: readonly OptionalTable[],
): Promise<OptionalTable[]> {
  const { database, dialect } = site;
  const stored = await readVersions(database, dialect, schema);
  const allSteps = stepsFrom(dialect, schema, stored);
  const steps = allSteps.filter(({ role }) => !optional.some(({ name }) => name === role));
  if (steps.length > 0 && !site.mayChange) {
    const roles = [...new Set(steps.map((step) => step.role))];
    const from = Object.keys(stored).length === 0 ? "" : `{ from: ${JSON.stringify(stored)} }`;
    throw new ProviderConfigError(
      `This ${dialect.product} database lacks the current tables for ${roles.join(", ")}, and the option setUp is ` +
        `false. Run the SQL that the back end's schemaSql(${from}) returns, or switch setUp on.`,
    );
  }
  await takeSteps(site, steps);
  const usable: OptionalTable[] = [];
  for (const table of optional) {
    const obstacle = await prepareOptional(
      site,
      table,
      allSteps.filter(({ role }) => role === table.name),
    );
    if (obstacle === undefined) usable.push(table);
    else warnOfLack(site, table, obstacle);
  }
  // A newer release may have been starting at the same time.
  if (allSteps.length > 0) await readVersions(database, dialect, schema);
  return usable;
}

/** Gives the reason why the table cannot be used, if there is one. A failure that may pass is no such reason. */
async function prepareOptional(
  site: SchemaSite,
  { name }: OptionalTable,
  steps: readonly Step[],
): Promise<string | undefined> {
  if (steps.length > 0 && !site.mayChange) return "It has not been set up, and the option setUp is false.";
  try {
    await takeSteps(site, steps);
    // Grants that were made table by table do not cover one that came later.
    await site.database.select(plainStatement(`SELECT 1 FROM ${site.dialect.table(name)} WHERE 1 = 0`));
    return undefined;
  } catch (error) {
    if (faultOf(error) === "forbidden") return `${messageOf(error)}.`;
    throw error;
  }
}

function warnOfLack({ dialect, log }: SchemaSite, { name, withoutIt }: OptionalTable, obstacle: string): void {
  const table = dialect.table(name);
  log.warn(
    { table },
    `The ${dialect.product} table ${table} cannot be used. ${obstacle} Without it, ${withoutIt}. Run the statements ` +
      "that `quern sql` prints, let this user read and write the table, and restart the silos.",
  );
}

async function takeSteps({ dialect, migrate }: SchemaSite, steps: readonly Step[]): Promise<void> {
  for (const { role, version, statements } of steps) {
    const notYetDone: Statement = {
      sql: `SELECT version FROM ${dialect.table(VERSIONS)} WHERE role_name = ? AND version >= ?`,
      values: [role, version],
      guard: "finds-no-row",
    };
    await migrate([...groundwork(dialect).map(plainStatement), notYetDone, ...statements.map(plainStatement)]);
  }
}
