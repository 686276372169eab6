import { type FileHandle, open, rename, rm } from "node:fs/promises";
import type { RecordAddress, RowPage, StateStore } from "@quern/core/stores";
import { progress } from "../terminal/index.ts";
import { type ArchiveCounts, type ArchivedRecord, countLine, headerLine, recordLine, rowLine } from "./archive.ts";
import { mayOwnRows, pageOfRows, subjectOf } from "./rows.ts";
import { addressPages, type Stored } from "./stored.ts";
import { isUnfinished } from "./unfinished.ts";

const READS_AT_ONCE = 32;
const ATTEMPTS = 5;
const BUFFERED_CHARACTERS = 256 * 1024;

/** A record, with the first page of its rows if it can have any. */
interface Beginning extends ArchivedRecord {
  readonly etag: string;
  readonly page: RowPage | undefined;
}

/** Writes an archive's lines, and can take back the latest. */
class Output {
  readonly #file: FileHandle;
  #buffered = "";
  #writtenBytes = 0;

  constructor(file: FileHandle) {
    this.#file = file;
  }

  async add(text: string): Promise<void> {
    this.#buffered += text;
    if (this.#buffered.length >= BUFFERED_CHARACTERS) await this.flush();
  }

  /** Gives the file's length. */
  async flush(): Promise<number> {
    const bytes = Buffer.from(this.#buffered);
    this.#buffered = "";
    await this.overwrite(this.#writtenBytes, bytes);
    return (this.#writtenBytes += bytes.length);
  }

  async cutTo(length: number): Promise<void> {
    this.#buffered = "";
    this.#writtenBytes = length;
    await this.#file.truncate(length);
  }

  async overwrite(position: number, bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length; )
      done += (await this.#file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
}

async function begin(store: StateStore, address: RecordAddress): Promise<Beginning | undefined> {
  const found = await store.read(address);
  if (found?.data === undefined) return undefined;
  const { etag, data } = found;
  if (isUnfinished(data))
    throw new Error(`${subjectOf(address)} is only partly imported. Run that import again, and then the export.`);
  const page = store.rows && mayOwnRows(data) ? await pageOfRows(store.rows, address) : undefined;
  return { address, etag, data, page };
}

/** Gives the number of rows. If the record has changed between two reads, it leaves nothing in the output. */
async function copy({ rows }: StateStore, record: Beginning, output: Output): Promise<number | "changed"> {
  let { page } = record;
  if (page !== undefined && page.etag !== record.etag) return "changed";
  const start = page?.mayHaveMore ? await output.flush() : 0;
  await output.add(recordLine(record));
  let count = 0;
  while (rows !== undefined && page !== undefined) {
    await output.add(page.rows.map(rowLine).join(""));
    count += page.rows.length;
    if (!page.mayHaveMore || page.rows.length === 0) break;
    page = await pageOfRows(rows, record.address, page);
    if (page.etag !== record.etag) {
      await output.cutTo(start);
      return "changed";
    }
  }
  return count;
}

/** Gives the number of rows, or undefined if the record is gone. */
async function copyWhole(store: StateStore, first: Beginning | undefined, output: Output): Promise<number | undefined> {
  for (let [record, attempt] = [first, 1]; record !== undefined; attempt++) {
    const rows = await copy(store, record, output);
    if (rows !== "changed") return rows;
    if (attempt === ATTEMPTS) {
      throw new Error(
        `${subjectOf(record.address)} changed while its rows were read, ${ATTEMPTS} times in a row. ` +
          "No archive was written. Stop the silos, and export again.",
      );
    }
    record = await begin(store, record.address);
  }
  return undefined;
}

async function writeArchive(stored: Stored, grainTypes: readonly string[], output: Output): Promise<ArchiveCounts> {
  const { store } = stored;
  const meter = progress("Exported");
  const counts: ArchiveCounts = { records: 0, rows: 0 };
  try {
    await output.add(headerLine(counts));
    for (const grainType of grainTypes) {
      for await (const page of addressPages(stored, grainType)) {
        for (let at = 0; at < page.length; at += READS_AT_ONCE) {
          const addresses = page.slice(at, at + READS_AT_ONCE);
          for (const record of await Promise.all(addresses.map((address) => begin(store, address)))) {
            const rows = await copyWhole(store, record, output);
            if (rows === undefined) continue;
            counts.records++;
            counts.rows += rows;
          }
        }
        meter.advance(page.length);
      }
    }
  } finally {
    meter.finish();
  }
  await output.add(countLine(counts));
  await output.flush();
  await output.overwrite(0, Buffer.from(headerLine(counts)));
  return counts;
}

/** Each record goes with its rows as they were under one etag. */
export async function exportState(stored: Stored, grainTypes: readonly string[], file: string): Promise<ArchiveCounts> {
  const partial = `${file}.partial`;
  const handle = await open(partial, "w", 0o600);
  try {
    const counts = await writeArchive(stored, grainTypes, new Output(handle));
    await handle.sync();
    await handle.close();
    await rename(partial, file);
    return counts;
  } finally {
    await handle.close();
    await rm(partial, { force: true });
  }
}
