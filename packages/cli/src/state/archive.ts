import { createWriteStream, statSync } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { LONGEST_KEY_BYTES } from "@quern/core/contracts";
import { messageOf } from "@quern/core/errors";
import { nameOption } from "@quern/core/option-parsing";
import type { RecordAddress, RecordData, StateWrite } from "@quern/core/stores";
import * as v from "valibot";
import { Mistake, progress } from "../terminal/index.ts";
import { linesOf } from "./lines.ts";
import { addressPages, type Stored } from "./stored.ts";

// An archive is lines of JSON: a header, a line for each record as it is stored, and a count. This is a stored format.
const HEADER = '{"quernState":1}';
const READS_AT_ONCE = 32;
const BATCH_RECORDS = 256;
const BATCH_BYTES = 4 * 1024 * 1024;

const place = {
  type: nameOption,
  key: v.pipe(v.string(), v.minLength(1), v.maxBytes(LONGEST_KEY_BYTES)),
  name: nameOption,
};
const headerLine = v.object({ quernState: v.literal(1) });
const countLine = v.object({ records: v.number() });
const textLine = v.object({ ...place, text: v.string() });
const bytesLine = v.object({
  ...place,
  base64: v.pipe(
    v.string(),
    // Node decodes anything, and passes over what it cannot use.
    v.check((text) => Buffer.from(text, "base64").toString("base64") === text),
  ),
});
const jsonLine = v.pipe(v.string(), v.parseJson(), v.looseObject({}));

interface ArchivedRecord {
  readonly address: RecordAddress;
  readonly data: RecordData;
}

export interface ImportCounts {
  written: number;
  unchanged: number;
  /** They hold something else, and were left alone. */
  differing: number;
}

export async function exportState(stored: Stored, grainTypes: readonly string[], file: string): Promise<number> {
  const meter = progress("Exported");
  let records = 0;
  async function lineOf(address: RecordAddress): Promise<string> {
    const { data } = (await stored.store.read(address)) ?? {};
    if (data === undefined) return "";
    records++;
    const content = typeof data === "string" ? { text: data } : { base64: Buffer.from(data).toString("base64") };
    return `${JSON.stringify({ type: address.grainType, key: address.key, name: address.name, ...content })}\n`;
  }
  async function* lines(): AsyncGenerator<string> {
    yield `${HEADER}\n`;
    for (const grainType of grainTypes) {
      for await (const page of addressPages(stored, grainType)) {
        for (let at = 0; at < page.length; at += READS_AT_ONCE)
          yield (await Promise.all(page.slice(at, at + READS_AT_ONCE).map(lineOf))).join("");
        meter.advance(page.length);
      }
    }
    yield `${JSON.stringify({ records })}\n`;
  }
  const partial = `${file}.partial`;
  try {
    await pipeline(lines, createWriteStream(partial, { mode: 0o600, flush: true }));
    await rename(partial, file);
    return records;
  } finally {
    meter.finish();
    await rm(partial, { force: true });
  }
}

async function* readArchive(file: string, serviceId: string): AsyncGenerator<ArchivedRecord> {
  const refuse = (fault: string): Mistake => new Mistake(`${file} ${fault}. Nothing was imported: export it again.`);
  let [number, records, hasBegun, hasEnded] = [0, 0, false, false];
  const damaged = (fault: string): Mistake => refuse(`is damaged at line ${number}: ${fault}`);
  for await (const text of linesOf(file)) {
    number++;
    if (text.trim() === "") continue;
    const json = v.safeParse(jsonLine, text);
    if (!hasBegun) {
      hasBegun = v.is(headerLine, json.output);
      if (!hasBegun) throw refuse("is not a state archive of this release of Quern");
    } else if (hasEnded) throw damaged("it goes on after the count of its records");
    else if (!json.success) throw damaged("that is not a JSON object");
    else if (v.is(countLine, json.output)) {
      if (json.output.records !== records)
        throw damaged(`it counts ${json.output.records} records, and has ${records}`);
      hasEnded = true;
    } else {
      const line = v.safeParse("base64" in json.output ? bytesLine : textLine, json.output);
      if (!line.success) throw damaged(`its "${v.getDotPath(line.issues[0])}" is missing or not valid`);
      const { type: grainType, key, name } = line.output;
      records++;
      yield {
        address: { serviceId, grainType, key, name },
        data: "text" in line.output ? line.output.text : Buffer.from(line.output.base64, "base64"),
      };
    }
  }
  if (!hasEnded) throw refuse("is cut short");
}

async function importBatch(
  { store }: Stored,
  batch: readonly ArchivedRecord[],
  overwrites: boolean,
  counts: ImportCounts,
): Promise<void> {
  async function write(records: readonly ArchivedRecord[], expectedEtag?: string): Promise<ArchivedRecord[]> {
    const writes = records.map(
      ({ address, data }): StateWrite => ({ address, expectedEtag, change: { is: "put", data } }),
    );
    const results = await store.write(writes);
    for (const [index, result] of results.entries()) {
      const { grainType, key } = (records[index] as ArchivedRecord).address;
      if (result.is === "failed")
        throw new Error(
          `${grainType}/${key} could not be written: ${messageOf(result.error)} Running the import again is safe.`,
        );
      if (result.is === "written") counts.written++;
    }
    return records.filter((_, index) => results[index]?.is === "conflict");
  }
  async function reconcile(record: ArchivedRecord): Promise<void> {
    const found = await store.read(record.address);
    if (found?.data !== undefined && Buffer.from(found.data).equals(Buffer.from(record.data))) counts.unchanged++;
    else if ((found?.data !== undefined && !overwrites) || (await write([record], found?.etag)).length > 0)
      counts.differing++;
  }
  const size = store.maxBatch;
  const groups = Array.from({ length: Math.ceil(batch.length / size) }, (_, index) =>
    batch.slice(index * size, (index + 1) * size),
  );
  await Promise.all((await Promise.all(groups.map((group) => write(group)))).flat().map(reconcile));
}

/** Reads the archive twice: a damaged one must be refused before anything is written. */
export async function importState(stored: Stored, file: string, overwrites: boolean): Promise<ImportCounts> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Mistake(`There is no file ${file}.`);
  for await (const _record of readArchive(file, stored.serviceId));
  const meter = progress("Imported");
  const counts: ImportCounts = { written: 0, unchanged: 0, differing: 0 };
  const batch = new Map<string, ArchivedRecord>();
  let bytes = 0;
  const flush = async (): Promise<void> => {
    await importBatch(stored, [...batch.values()], overwrites, counts);
    meter.advance(batch.size);
    batch.clear();
    bytes = 0;
  };
  for await (const record of readArchive(file, stored.serviceId)) {
    batch.set(JSON.stringify(record.address), record);
    if ((bytes += record.data.length) >= BATCH_BYTES || batch.size >= BATCH_RECORDS) await flush();
  }
  await flush();
  meter.finish();
  return counts;
}
