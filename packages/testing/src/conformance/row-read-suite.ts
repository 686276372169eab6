import assert from "node:assert/strict";
import type { RecordData } from "@quern/core/stores";
import type { Suite } from "./case.ts";
import { assertSame } from "./comparing.ts";
import {
  fill,
  keyOf,
  pagesOf,
  row,
  rowsOf,
  type StoreWithRows,
  sortedRows,
  WHOLE_RANGE,
  writeRows,
} from "./row-writes.ts";
import { forEach } from "./running.ts";
import { noise, range } from "./samples.ts";
import { addressOf, put, TOMBSTONE, write } from "./state-writes.ts";

const MIB = 1024 * 1024;

/** Keys that are misplaced by signed bytes, padding, case folding, a stop at NUL, base64 or a reading as UTF-8. */
const AWKWARD_ROW_KEYS: readonly Uint8Array[] = [
  ...["00", "0000", "0001", "00ff", "01", "20", "2020", "27", "2f", "3f", "41", "5c", "61", "6100", "610000"],
  ...["610001", "6101", "6120", "6161", "61ff", "61ff00", "62", "7f", "80", "c3", "c3a9", "d0", "efbfbd", "f09f9880"],
  ...["f8", "fe", "ff", "ff00", "ffff", "ffffff"],
].map((hex) => Buffer.from(hex, "hex"));

export const rowReadSuite: Suite<StoreWithRows> = {
  "reports the record's etag with every read, also of no rows": async ({ store, id }) => {
    const address = addressOf(id);
    const check = async (etag: string | undefined, data?: string): Promise<void> => {
      assertSame(await store.rows.get(address, [keyOf(1)]), { etag, data: [data] });
      assertSame(await store.rows.get(address, [keyOf(2), keyOf(3)]), { etag, data: [undefined, undefined] });
      for (const reverse of [false, true]) {
        const page = await store.rows.range(address, { ...WHOLE_RANGE, reverse });
        assertSame([page.etag, page.rows], [etag, data === undefined ? [] : [row(1, data)]]);
      }
    };
    await check(undefined);
    const cleared = await write(store, address, undefined, TOMBSTONE);
    await check(cleared);
    const filled = await writeRows(store, address, cleared, [row(1, "a")]);
    await check(filled, "a");
    await check(await write(store, address, filled, put("no rows")), "a");
  },

  "gets up to 64 keys in the order asked, with gaps and repeats": async ({ store, id }) => {
    const address = addressOf(id);
    const etag = await fill(
      store,
      address,
      range(40).map((index) => row(2 * index, `${2 * index}`)),
    );
    for (const asked of [...[1, 2, 3, 17, 63, 64].map((count) => range(count).toReversed()), [4, 1, 4, 2, 1]]) {
      const data = asked.map((number) => (number % 2 === 0 ? `${number}` : undefined));
      assertSame(
        await store.rows.get(
          address,
          asked.map((number) => keyOf(number)),
        ),
        { etag, data },
      );
    }
  },

  "gives back a row's text as text and its bytes as bytes, also when empty": async ({ store, id }) => {
    const address = addressOf(id);
    const values: RecordData[] = [
      ...["", new Uint8Array(), "null", Buffer.from("null"), "007", Uint8Array.of(0), " ", Uint8Array.from(range(256))],
      ...["\ufeff' \" \\ \\x00 % $1 ? \r\n\t\u0001  ", "Привет, 世界 😀 e\u0301 \u00e9 \uffff", noise(20_000)],
    ];
    let etag: string | undefined;
    // The second time each value replaces another, mostly of the other kind.
    for (const data of [values, [...values.slice(1), ""]]) {
      const rows = data.map((value, index) => row(index, value));
      etag = await writeRows(store, address, etag, rows);
      assertSame(await rowsOf(store, address), rows);
      assertSame(
        await store.rows.get(
          address,
          rows.map(({ key }) => key),
        ),
        { etag, data },
      );
      await forEach(rows, async (one) => assertSame((await store.rows.get(address, [one.key])).data, [one.data]));
    }
  },

  "stores only the viewed part of a row, and shares no memory with its callers": async ({ store, id }) => {
    const address = addressOf(id);
    const whole = Buffer.from([1, 2, 3, 4, 5, 6]);
    await writeRows(store, address, undefined, [{ key: whole.subarray(1, 3), data: whole.subarray(3, 5) }]);
    whole.fill(0);
    for (const _read of range(2)) {
      const rows = await rowsOf(store, address);
      const { data } = await store.rows.get(address, [Uint8Array.of(1, 2, 3, 4).subarray(1, 3)]);
      assertSame([rows, data], [[{ key: Uint8Array.of(2, 3), data: Uint8Array.of(4, 5) }], [Uint8Array.of(4, 5)]]);
      for (const bytes of [rows[0]?.key, rows[0]?.data, data[0]]) (bytes as Uint8Array).fill(0);
    }
  },

  "sorts keys as unsigned bytes, with a prefix first": async ({ store, id }) => {
    const address = addressOf(id);
    const rows = sortedRows(AWKWARD_ROW_KEYS.map((key, index) => ({ key, data: `${index}` })));
    await fill(store, address, rows.toReversed());
    assertSame(await rowsOf(store, address), rows);
    assertSame(await rowsOf(store, address, { reverse: true }), rows.toReversed());
    assertSame(
      (
        await store.rows.get(
          address,
          rows.map(({ key }) => key),
        )
      ).data,
      rows.map(({ data }) => data),
    );
  },

  "includes the lower bound and excludes the upper, in both directions": async ({ store, id }) => {
    const address = addressOf(id);
    const rows = sortedRows(AWKWARD_ROW_KEYS.map((key) => ({ key, data: "row" })));
    await fill(store, address, rows);
    await forEach(rows, async ({ key: from }, low) => {
      for (const high of [low - 1, low, low + 1, low + 3]) {
        const to = rows[high]?.key;
        if (to === undefined) continue;
        const within = rows.slice(low, high);
        assertSame(await rowsOf(store, address, { from, to }), within);
        assertSame(await rowsOf(store, address, { from, to, reverse: true }), within.toReversed());
      }
    });
  },

  "pages through every row once, whatever the limit and the direction": async ({ store, id }) => {
    const address = addressOf(id);
    const rows = range(1_050).map((index) => row(index, `${index}`));
    await fill(store, address, rows);
    for (const [limit, count] of [
      [1, 5],
      [7, 21],
      [7, 22],
      [999, 1_050],
      [1_000, 1_000],
      [1_000, 1_050],
    ] as const) {
      const part = { to: keyOf(count), limit };
      assertSame(await rowsOf(store, address, part), rows.slice(0, count));
      assertSame(await rowsOf(store, address, { ...part, reverse: true }), rows.slice(0, count).toReversed());
    }
  },

  "ends a page of large rows at about 4 MiB": async ({ store, id }) => {
    const address = addressOf(id);
    const { maxRowBytes, maxWriteBytes, maxChanges } = store.rows.limits;
    const size = Math.min(maxRowBytes, Math.floor(maxWriteBytes / 2), MIB / 4);
    // Text of three bytes to a character shows whether the store counts bytes.
    const rows = range(Math.min(1_000, Math.ceil((10 * MIB) / size))).map((index) =>
      row(index, index % 8 === 0 ? noise(size, index) : "鍵".repeat(size / 3)),
    );
    await fill(store, address, rows, Math.min(maxChanges, Math.floor(maxWriteBytes / 2 / size)));
    for (const reverse of [false, true]) {
      const pages = await pagesOf(store, address, { reverse });
      assertSame(pages.flat(), reverse ? rows.toReversed() : rows);
      const largest = Math.max(...pages.map((page) => page.length * size));
      assert.ok(largest <= 6 * MIB, `A page has ${largest} bytes.`);
    }
  },
};
