import assert from "node:assert/strict";
import type { StateWrite, StoredRow } from "@quern/core/stores";
import type { Suite } from "./case.ts";
import { assertSame, assertSameItems, soleWinner } from "./comparing.ts";
import {
  attemptRows,
  keyOf,
  removal,
  row,
  rowsOf,
  type StoreWithRows,
  sortedRows,
  WHOLE_RANGE,
  writeRows,
} from "./row-writes.ts";
import { all, forEach, observing, race, runModel } from "./running.ts";
import { awkwardAddresses, noise, range } from "./samples.ts";
import { addressOf, DELETE, etagOf, put, TOMBSTONE, write, writeAll } from "./state-writes.ts";

export const rowWriteSuite: Suite<StoreWithRows> = {
  "puts, replaces and deletes rows with their record, for another silo to see": async ({ store, openAnother, id }) => {
    const other = await openAnother();
    const address = addressOf(id);
    const first = await writeRows(store, address, undefined, [row(3, "c"), row(1, "a"), row(2, "b"), removal(9)]);
    assertSame(await rowsOf(other, address), [row(1, "a"), row(2, "b"), row(3, "c")]);
    const etag = await writeRows(store, address, first, [row(4, "d"), removal(1), row(2, "B"), removal(8)], "second");
    assert.notEqual(etag, first);
    assertSame(await rowsOf(other, address), [row(2, "B"), row(3, "c"), row(4, "d")]);
    assertSame(await other.read(address), { etag, data: "second" });
  },

  "keeps the rows that a write does not name": async ({ store, id }) => {
    const address = addressOf(id);
    let etag = await writeRows(store, address, undefined, [row(1, "a")]);
    etag = await write(store, address, etag, put("no rows"));
    await writeRows(store, address, etag, []);
    assertSame(await rowsOf(store, address), [row(1, "a")]);
  },

  "changes no row on a conflict": async ({ store, id }) => {
    const address = addressOf(id);
    const stale = await writeRows(store, address, undefined, [row(1, "a"), row(2, "b")]);
    const etag = await write(store, address, stale, put("second"));
    for (const expected of [stale, undefined]) {
      for (const changes of [[row(1, "late"), removal(2), row(3, "late")], [row(3, "late")], [removal(2)]]) {
        assertSame(await attemptRows(store, address, expected, changes), { is: "conflict", storedEtag: etag });
      }
    }
    assertSame(await rowsOf(store, address), [row(1, "a"), row(2, "b")]);
    assertSame(await store.read(address), { etag, data: "second" });
  },

  "writes no row for a record that was deleted, and starts it again with none": async ({ store, id }) => {
    const address = addressOf(id);
    const filled = await writeRows(store, address, undefined, [row(1, "a")]);
    const emptied = await writeRows(store, address, filled, [removal(1)]);
    await write(store, address, emptied, DELETE);
    assertSame(await attemptRows(store, address, emptied, [row(2, "late")]), { is: "conflict" });
    assert.equal(await store.read(address), undefined);
    await writeRows(store, address, undefined, [row(3, "new")]);
    assertSame(await rowsOf(store, address), [row(3, "new")]);
  },

  "lets each write of a mixed batch succeed or fail alone": async ({ store, id }) => {
    const old = [row(1, "old"), row(2, "old")];
    const rows = [row(1, "new"), removal(2), row(3, "new")];
    const changed = [row(1, "new"), row(3, "new")];
    const created = (key: string): StateWrite => ({
      address: addressOf(id, key),
      expectedEtag: undefined,
      change: put("new"),
    });
    const updated = async (key: string, before: StoredRow[] = old): Promise<StateWrite> => ({
      ...created(key),
      expectedEtag: await writeRows(store, addressOf(id, key), undefined, before),
    });
    const [stale, gone] = [await updated("stale"), await updated("gone", [])];
    await write(store, stale.address, stale.expectedEtag, put("record"));
    await write(store, gone.address, gone.expectedEtag, DELETE);
    const tooMany = range(store.rows.limits.maxChanges + 1).map(removal);
    const cases: [StateWrite, outcome: string, after: StoredRow[]][] = [
      [{ ...(await updated("held")), rows }, "written", changed],
      [{ ...stale, rows }, "conflict", old],
      [{ ...created("created"), rows }, "written", changed],
      [{ ...(await updated("taken")), expectedEtag: undefined, rows }, "conflict", old],
      [await updated("plain"), "written", old],
      [{ ...(await updated("too many")), rows: tooMany }, "failed", old],
      [{ ...(await updated("deleted", [])), change: DELETE }, "written", []],
      [{ ...(await updated("cleared", [])), change: TOMBSTONE }, "written", []],
      [{ ...(await updated("also held")), rows: [removal(1)] }, "written", old.slice(1)],
    ];
    const check = async (batch: typeof cases): Promise<void> => {
      const results = await writeAll(
        store,
        batch.map(([write]) => write),
      );
      for (const [index, [{ address }, outcome, after]] of batch.entries()) {
        assertSame([address.key, results[index]?.is, await rowsOf(store, address)], [address.key, outcome, after]);
        if (outcome === "written") assert.equal((await store.read(address))?.etag, etagOf(results[index]));
      }
    };
    await check(cases);
    // In a batch of its own, since a store may take such a batch apart.
    await check([
      [{ ...gone, rows }, "conflict", []],
      [{ ...(await updated("beside")), rows }, "written", changed],
    ]);
  },

  "keeps apart the rows of addresses that differ in any part": async ({ store, id }) => {
    const addresses = awkwardAddresses(id);
    const own = (index: number): StoredRow[] => [row(0, `${index}`), row(index + 2, "own")];
    const creations = addresses.map((address, index) => ({
      address,
      expectedEtag: undefined,
      change: put("record"),
      rows: [...own(index), row(1, "kept by every other")],
    }));
    const etags = (await writeAll(store, creations)).map(etagOf);
    const removals = creations.map((creation, index) => ({
      ...creation,
      expectedEtag: etags[index],
      rows: [removal(1)],
    }));
    await writeAll(
      store,
      removals.filter((_, index) => index % 2 === 0),
    );
    await forEach(addresses, async (address, index) => {
      const expected = sortedRows([...own(index), ...(index % 2 === 0 ? [] : [row(1, "kept by every other")])]);
      assertSame([address, await rowsOf(store, address)], [address, expected]);
      assertSame((await store.rows.get(address, [keyOf(0)])).data, [`${index}`]);
    });
  },

  "does not run a record's name and a row's key together": async ({ store, id }) => {
    const records = ["", "_", ".", ":", "@", "-"].flatMap((mark) =>
      ["a", `a${mark}6`, `a${mark}62`, `a${mark}b`].map((name) => ({ ...addressOf(id, `key${mark}`), name })),
    );
    const keys = ["c", "bc", "b:c", "b_c", "b.c", "b@c", "b-c", "\0", "b\0c"].map((key) => Buffer.from(key));
    const own = (name: string): StoredRow[] => sortedRows(keys.map((key) => ({ key, data: name })));
    await forEach(records, (address) => writeRows(store, address, undefined, own(address.name)));
    await forEach(records, async (address) => {
      assertSame(await rowsOf(store, address), own(address.name));
      assertSame((await store.read(address))?.data, "record");
    });
  },

  "lists records and grain types as if there were no rows": async ({ store, id }) => {
    const rows = range(20).map((index) => row(index, "row"));
    for (const key of ["a", "b"]) await writeRows(store, addressOf(id, key), undefined, rows);
    const listed: unknown[] = [];
    let cursor: string | undefined;
    do {
      const page = await store.list({ serviceId: id, grainType: "Type", cursor, limit: 5 });
      listed.push(...page.records);
      cursor = page.next;
    } while (cursor !== undefined);
    assertSameItems(
      listed,
      ["a", "b"].map((key) => ({ key, name: "name" })),
    );
    assertSame(await store.grainTypes(id), ["Type"]);
  },

  "keeps only the rows of the winner among racing writers": async (context) => {
    const address = addressOf(context.id);
    const won: StoredRow[] = [];
    let etag: string | undefined;
    for (const round of range(3)) {
      const own = (racer: number): StoredRow => row(1 + round * 8 + racer, "own");
      const results = await race(context, 8, (store, racer) =>
        attemptRows(store, address, etag, [row(0, `${racer}`), own(racer)]),
      );
      const winner = soleWinner(results.map(({ is }) => is === "written"));
      etag = etagOf(results[winner]);
      won.push(own(winner));
      assertSame(await rowsOf(context.store, address), [row(0, `${winner}`), ...won]);
    }
  },

  "gives each record the rows of one winner when two silos' batches cross": async ({ store, openAnother, id }) => {
    const other = await openAnother();
    const addresses = range(20).map((index) => addressOf(id, `${index}`));
    const etags: (string | undefined)[] = [];
    for (const _round of range(4)) {
      const own = (silo: number): StoredRow[] => [row(0, `${silo}`), row(1 + silo, "own")];
      const batch = (silo: number): StateWrite[] =>
        addresses.map((address, index) => ({
          address,
          expectedEtag: etags[index],
          change: put("record"),
          rows: [...own(silo), removal(2 - silo)],
        }));
      const [up = [], down = []] = await all([writeAll(store, batch(0)), writeAll(other, batch(1).toReversed())]);
      await forEach(addresses, async (address, index) => {
        const pair = [up[index], down.at(-1 - index)];
        assertSameItems(
          pair.map((result) => result?.is),
          ["conflict", "written"],
        );
        const winner = pair.findIndex((result) => result?.is === "written");
        etags[index] = etagOf(pair[winner]);
        assertSame(await rowsOf(store, address), own(winner));
      });
    }
  },

  "never shows rows that are newer than the etag beside them, or older than the record": async (context) => {
    const { store, id } = context;
    const other = await context.openAnother();
    const address = addressOf(id);
    const keys = range(4).map((index) => keyOf(index));
    const etags: (string | undefined)[] = [];
    const next = async (): Promise<void> => {
      const version = `${etags.length}`;
      const rows = keys.map((key) => ({ key, data: version }));
      etags.push(await writeRows(store, address, etags.at(-1), rows, version));
      await new Promise(setImmediate);
    };
    const seen: { before: number; etag: string | undefined; versions: number[] }[] = [];
    await next();
    const writing = range(40).reduce((earlier) => earlier.then(next), Promise.resolve());
    await observing(writing, async () => {
      const before = Number((await other.read(address))?.data);
      const [found, page] = await Promise.all([other.rows.get(address, keys), other.rows.range(address, WHOLE_RANGE)]);
      seen.push({ before, etag: found.etag, versions: found.data.map(Number) });
      seen.push({ before, etag: page.etag, versions: page.rows.map(({ data }) => Number(data)) });
    });
    for (const { before, etag, versions } of seen) {
      const after = etags.indexOf(etag);
      assert.ok(
        versions.length > 0 && versions.every((version) => version >= before && version <= after),
        `Rows of the writes ${versions.join()} came after the record of write ${before}, with the etag of write ${after}.`,
      );
    }
  },

  "agrees with a model of rows over seeded operations": async (context) => {
    const records = ["a", "ab", "A"].map((name) => ({
      address: { ...addressOf(context.id), name },
      etags: [undefined] as (string | undefined)[],
      rows: new Map<Uint8Array, StoredRow>(),
    }));
    const bytes = [0, 1, 0x80, 0xff];
    const keys = bytes.flatMap((first) => [Uint8Array.of(first), ...bytes.map((next) => Uint8Array.of(first, next))]);
    await runModel(context, async (store, dice, step) => {
      const chosen = records.filter(() => dice.below(2) === 0);
      const writes = chosen.map(({ address, etags }) => ({
        address,
        expectedEtag: dice.below(4) === 0 ? dice.pick(etags) : etags.at(-1),
        change: put(`${step}`),
        rows: [...new Set(range(dice.below(6)).map(() => dice.pick(keys)))].map((key) => ({
          key,
          data: dice.pick([`${step}`, noise(dice.below(20), step), undefined]),
        })),
      }));
      const results = await writeAll(store, writes);
      for (const [index, { etags, rows }] of chosen.entries()) {
        const { expectedEtag, rows: changes = [] } = writes[index] as StateWrite;
        if (expectedEtag !== etags.at(-1)) {
          assertSame(results[index], { is: "conflict", storedEtag: etags.at(-1) });
          continue;
        }
        etags.push(etagOf(results[index]));
        for (const { key, data } of changes) {
          if (data === undefined) rows.delete(key);
          else rows.set(key, { key, data });
        }
      }

      const { address, etags, rows } = dice.pick(records);
      const asked = [...new Set(range(3).map(() => dice.pick(keys)))];
      const data = asked.map((key) => rows.get(key)?.data);
      assertSame(await store.rows.get(address, asked), { etag: etags.at(-1), data });
      const low = dice.below(keys.length - 1);
      const high = low + 1 + dice.below(keys.length - 1 - low);
      const within = keys.slice(low, high).flatMap((key) => rows.get(key) ?? []);
      const reverse = dice.below(2) === 0;
      const part = { from: keys[low] as Uint8Array, to: keys[high] as Uint8Array, reverse, limit: 1 + dice.below(8) };
      assertSame(await rowsOf(store, address, part), reverse ? within.toReversed() : within);
    });
  },
};
