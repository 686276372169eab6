import { LONGEST_KEY_BYTES } from "@quern/core/contracts";
import { nameOption } from "@quern/core/option-parsing";
import type { RecordAddress, RecordData, StoredRow } from "@quern/core/stores";
import * as v from "valibot";
import { Mistake } from "../terminal/index.ts";
import { linesOf } from "./lines.ts";

// An archive is lines of JSON: a header, a line for each record as it is stored, and a count. In version 2, a record is
// followed by a line for each of its rows, in the order of their keys, and those are counted too. This is a stored format.

export interface ArchivedRecord {
  readonly address: RecordAddress;
  readonly data: RecordData;
}

/** A row belongs to the record before it. */
export type ArchiveEntry = ({ readonly is: "record" } & ArchivedRecord) | ({ readonly is: "row" } & StoredRow);

export interface ArchiveCounts {
  records: number;
  rows: number;
}

function base64Of(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("base64");
}

function contentOf(data: RecordData): { text: string } | { base64: string } {
  return typeof data === "string" ? { text: data } : { base64: base64Of(data) };
}

/** Version 1 unless there are rows, so that earlier releases can import it. Both headers have the same length. */
export function headerLine({ rows }: ArchiveCounts): string {
  return `{"quernState":${rows === 0 ? 1 : 2}}\n`;
}

export function recordLine({ address, data }: ArchivedRecord): string {
  return `${JSON.stringify({ type: address.grainType, key: address.key, name: address.name, ...contentOf(data) })}\n`;
}

export function rowLine({ key, data }: StoredRow): string {
  return `${JSON.stringify({ row: base64Of(key), ...contentOf(data) })}\n`;
}

export function countLine({ records, rows }: ArchiveCounts): string {
  return `${JSON.stringify(rows === 0 ? { records } : { records, rows })}\n`;
}

const base64 = v.pipe(
  v.string(),
  // Node decodes anything, and passes over what it cannot use.
  v.check((text) => Buffer.from(text, "base64").toString("base64") === text),
);
const place = {
  type: nameOption,
  key: v.pipe(v.string(), v.minLength(1), v.maxBytes(LONGEST_KEY_BYTES)),
  name: nameOption,
};
const row = v.pipe(base64, v.minLength(1));
const JSON_OBJECT = v.pipe(v.string(), v.parseJson(), v.looseObject({}));
const HEADER = v.object({ quernState: v.picklist([1, 2]) });
const COUNT = v.object({ records: v.number(), rows: v.optional(v.number()) });
const RECORD = { text: v.object({ ...place, text: v.string() }), bytes: v.object({ ...place, base64 }) };
const ROW = { text: v.object({ row, text: v.string() }), bytes: v.object({ row, base64 }) };

/** The entry, or what is wrong with it. */
function entryOf(json: object, serviceId: string): ArchiveEntry | string {
  const line = v.safeParse(("row" in json ? ROW : RECORD)["base64" in json ? "bytes" : "text"], json);
  if (!line.success) return `its "${v.getDotPath(line.issues[0])}" is missing or not valid`;
  const { output } = line;
  const data = "text" in output ? output.text : Buffer.from(output.base64, "base64");
  if ("row" in output) return { is: "row", key: Buffer.from(output.row, "base64"), data };
  return { is: "record", address: { serviceId, grainType: output.type, key: output.key, name: output.name }, data };
}

export async function* readArchive(file: string, serviceId: string): AsyncGenerator<ArchiveEntry> {
  const refuse = (fault: string): Mistake => new Mistake(`${file} ${fault}. Nothing was imported: export it again.`);
  const seen: ArchiveCounts = { records: 0, rows: 0 };
  let [number, hasBegun, hasEnded] = [0, false, false];
  let previous: ArchiveEntry | undefined;
  const damaged = (fault: string): Mistake => refuse(`is damaged at line ${number}: ${fault}`);
  for await (const text of linesOf(file)) {
    number++;
    if (text.trim() === "") continue;
    const json = v.safeParse(JSON_OBJECT, text);
    if (!hasBegun) {
      hasBegun = v.is(HEADER, json.output);
      if (!hasBegun) throw refuse("is not a state archive of this release of Quern");
    } else if (hasEnded) throw damaged("it goes on after the count of its records");
    else if (!json.success) throw damaged("that is not a JSON object");
    else if ("records" in json.output && v.is(COUNT, json.output)) {
      for (const kind of ["records", "rows"] as const) {
        const counted = json.output[kind] ?? 0;
        if (counted !== seen[kind]) throw damaged(`it counts ${counted} ${kind}, and has ${seen[kind]}`);
      }
      hasEnded = true;
    } else {
      const entry = entryOf(json.output, serviceId);
      if (typeof entry === "string") throw damaged(entry);
      if (entry.is === "row" && previous === undefined) throw damaged("that row has no record before it");
      if (entry.is === "row" && previous?.is === "row" && Buffer.compare(previous.key, entry.key) >= 0)
        throw damaged("that row's key does not come after the one before it");
      seen[entry.is === "row" ? "rows" : "records"]++;
      previous = entry;
      yield entry;
    }
  }
  if (!hasEnded) throw refuse("is cut short");
}
