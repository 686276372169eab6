import type { RecordWrite } from "./role.ts";

/*
 * PostgreSQL and MySQL write a batch as one upsert, since that alone visits the rows in the order given, by their
 * primary key, whatever the planner believes of the table. An upsert sees only the row that it was to insert, so each
 * write's condition travels in that row's etag column as a claim: "<new etag>:<expected etag>".
 *
 * A claim is never committed. A row that is updated takes the new etag alone. A claim that is inserted as it is shows
 * that the record expected has been deleted, and the insert is undone.
 */

export function claimOf({ expectedEtag }: RecordWrite, etag: string): string {
  return expectedEtag === undefined ? etag : `${etag}:${expectedEtag}`;
}
