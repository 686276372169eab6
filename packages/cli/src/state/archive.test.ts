import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { StateWrite } from "@quern/core/stores";
import { describe, expect, it, onTestFinished } from "vitest";
import { importState } from "./import.ts";
import type { Stored } from "./stored.ts";

const archiveOf = (text: string): string =>
  `{"quernState":1}\n{"type":"Cart","key":"café","name":"items","text":"${text}"}\n` +
  '{"type":"Cart","key":"b","name":"items","base64":"AQID"}\n{"records":2}\n';
const archive = archiveOf("tea");

async function imported(content: string | Uint8Array): Promise<unknown[]> {
  const folder = mkdtempSync(join(tmpdir(), "quern-archive-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, "archive"), content);
  const written: unknown[] = [];
  const write = async (writes: readonly StateWrite[]): Promise<unknown[]> => {
    written.push(...writes.map(({ address, change }) => [address.key, change.is === "put" && change.data]));
    return writes.map(() => ({ is: "written" }));
  };
  const stored = { serviceId: "shop", store: { maxBatch: 8, write } } as unknown as Stored;
  await importState(stored, join(folder, "archive"), false);
  return written;
}

describe("importing an archive", () => {
  it.each([
    ["with a byte-order mark", `\ufeff${archive}`],
    ["in UTF-16", Buffer.from(`\ufeff${archive.replaceAll("\n", "\r\n")}`, "utf16le")],
    ["in big-endian UTF-16", Buffer.from(`\ufeff${archive}`, "utf16le").swap16()],
    ["with other spacing and no last line end", archive.replaceAll('":', '": ').trimEnd()],
  ])("reads one %s", async (_, content) => {
    expect(await imported(content)).toEqual([
      ["café", "tea"],
      ["b", Buffer.of(1, 2, 3)],
    ]);
  });

  it("keeps Unicode's line separators, and characters that two reads divide", async () => {
    const text = "\u2028é\u2029\ufffd".repeat(30_000);
    expect((await imported(archiveOf(text)))[0]).toEqual(["café", text]);
  });

  it.each([
    [Buffer.from(archive, "latin1"), /bytes that are not UTF-8/],
    [archive.replace("AQID", "AQIDB"), /line 3: its "base64"/],
    [archive.replace('"key":"b",', "").replaceAll("\n", "\n\n"), /line 5: its "key"/],
    [archive.replace('"records":2', '"records":3'), /counts 3 records, and has 2/],
    [archive.replace('"quernState":1', '"quernState":3'), /not a state archive of this release/],
    [archive + archive, /line 5: it goes on/],
    [archive.replace('"AQID"}', '"AQ'), /line 3: that is not a JSON object/],
  ])("names what is wrong with a damaged one (%#)", async (content, message) => {
    await expect(imported(content)).rejects.toThrow(message);
  });
});
