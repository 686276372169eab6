import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { ConfigError } from "@quern/core/errors";
import type { BackEnd, RowStore, StateWrite, Stores } from "@quern/core/stores";
import { memory } from "@quern/providers/memory";
import { type ConformanceRole, conformanceCases } from "@quern/testing/conformance";
import { describe, expect, it } from "vitest";

type Flaw<R extends ConformanceRole> = (sound: Stores[R]) => Partial<Stores[R]>;

/** The memory back end, with some methods of one store replaced. */
function flawed<R extends ConformanceRole>(role: R, flaw: Flaw<R>): BackEnd {
  const backEnd = memory();
  return {
    ...backEnd,
    async open(options) {
      const opened = await backEnd.open(options);
      const sound: any = opened[role];
      const replaced: any = flaw(sound);
      const get = (_: unknown, name: string) =>
        name in replaced ? replaced[name] : (sound[name]?.bind?.(sound) ?? sound[name]);
      return { ...opened, [role]: new Proxy({}, { get }) };
    },
  };
}

/** The case whose name holds `caseName` passes without the flaw and fails with it. */
function catches<R extends ConformanceRole>(role: R, fault: string, caseName: string, flaw: Flaw<R>) {
  it(`the ${role} suite fails a store that ${fault}`, async () => {
    const run = (applied: Flaw<R>) =>
      conformanceCases(role, { backEnd: () => flawed(role, applied), maxRecordBytes: 64 * 1024 * 1024 })
        .find(({ name }) => name.includes(caseName))
        ?.run();
    await run(() => ({}));
    // A TypeError would be a slip in the flaw itself.
    await expect(run(flaw)).rejects.not.toBeInstanceOf(TypeError);
  });
}

const folded = <Address extends { key: string }>(address: Address) => ({ ...address, key: address.key.toLowerCase() });

describe("deliberately broken stores", () => {
  catches("state", "checks the etag and then writes, in two steps", "racing first writes", (sound) => ({
    write: async ([write]) => {
      const { address, expectedEtag } = write as StateWrite;
      const storedEtag = (await sound.read(address))?.etag;
      if (storedEtag !== expectedEtag) return [{ is: "conflict", storedEtag }];
      for (;;) {
        const results = await sound.write([
          { ...(write as StateWrite), expectedEtag: (await sound.read(address))?.etag },
        ]);
        if (results[0]?.is === "written") return results;
      }
    },
  }));
  catches("state", "counts etags from 1 again after a delete", "never reuses an etag", (sound) => ({
    write: async ([write]) => {
      const { address, expectedEtag = "0", change } = write as StateWrite;
      await sound.write([{ address, change, expectedEtag: (await sound.read(address))?.etag }]);
      return [{ is: "written", etag: change.is === "delete" ? undefined : `${Number(expectedEtag) + 1}` }];
    },
  }));
  catches("state", "ignores the case of keys", "byte for byte", (sound) => ({
    read: (address) => sound.read(folded(address)),
    write: (writes) => sound.write(writes.map((write) => ({ ...write, address: folded(write.address) }))),
  }));
  catches("state", "gives text back as bytes", "text as text", (sound) => ({
    read: async (address) => {
      const stored = await sound.read(address);
      return stored && { ...stored, data: Buffer.from(stored.data ?? "") };
    },
  }));
  catches("state", "fails a whole batch for one oversized record", "oversized record in a batch", (sound) => ({
    write: async (writes) => {
      const results = await sound.write(writes);
      return results.map((result) => results.find(({ is }) => is === "failed") ?? result);
    },
  }));
  catches("state", "lists only the first page", "whatever the page size", (sound) => ({
    list: async (query) => ({ ...(await sound.list(query)), next: undefined }),
  }));

  catches("membership", "ignores the expected version", "stale or future version", (sound) => ({
    update: async (id, _version, change) => sound.update(id, (await sound.read(id)).version, change),
  }));
  catches("membership", "takes an ended silo's heartbeat", "fails the heartbeat", (sound) => ({
    heartbeat: async (id, siloId) => (await sound.heartbeat(id, siloId)) ?? (await sound.read(id)).version,
  }));
  catches("membership", "reads the version and the rows apart", "exactly as they stood", (sound) => ({
    read: async (id) => {
      const { version } = await sound.read(id);
      await new Promise(setImmediate);
      return { version, rows: (await sound.read(id)).rows };
    },
  }));

  catches("directory", "lets the last registration win", "gives the incumbent", (sound) => ({
    register: async (address, entry) => sound.register(address, entry, await sound.lookup(address)),
  }));
  catches("directory", "unregisters whichever activation is stored", "another activation", (sound) => ({
    unregister: async (address, entry) => sound.unregister(address, (await sound.lookup(address)) ?? entry),
  }));

  catches("reminders", "removes under any etag", "removes only", (sound) => ({
    remove: async (address, etag) => sound.remove(address, (await sound.get(address))?.etag ?? etag),
  }));
  catches("reminders", "includes the bound of a due query", "excludes the bound", (sound) => ({
    due: (query) => sound.due({ ...query, before: query.before + 1 }),
  }));

  catches("journals", "appends one event at a time", "part of an append", (sound) => ({
    append: async (address, version, events) => {
      for (const [at, event] of events.entries()) {
        await sound.append(address, version + at, [event]);
        await new Promise(setImmediate);
      }
      return true;
    },
  }));
  catches("journals", "lowers its version when it is truncated", "goes on numbering", (sound) => ({
    bounds: async (address) => {
      const { version, truncated } = await sound.bounds(address);
      return { version: version - truncated, truncated };
    },
  }));
});

function flawedRows(flaw: (sound: RowStore) => Partial<RowStore>): Flaw<"state"> {
  return (store) => {
    const sound = store.rows as RowStore;
    return {
      rows: { limits: sound.limits, get: sound.get.bind(sound), range: sound.range.bind(sound), ...flaw(sound) },
    };
  };
}

function flawedWrites(flaw: (write: StateWrite) => Partial<StateWrite>): Flaw<"state"> {
  return (sound) => ({ write: (writes) => sound.write(writes.map((write) => ({ ...write, ...flaw(write) }))) });
}

describe("deliberately broken rows", () => {
  const writesRowsRegardless: Flaw<"state"> = (sound) => ({
    write: async (writes) => {
      const results = await sound.write(writes);
      for (const { address, rows } of writes.filter((_, index) => results[index]?.is === "conflict")) {
        (sound.rows as any).apply(address, rows ?? []);
      }
      return results;
    },
  });
  for (const name of ["no row on a conflict", "mixed batch", "racing writers", "rows of one winner", "model of rows"]) {
    catches("state", `writes rows whatever the etag (${name})`, name, writesRowsRegardless);
  }
  catches("state", "writes rows after their record", "older than the record", (sound) => ({
    write: async (writes) => {
      const results = await sound.write(writes.map((write) => ({ ...write, rows: undefined })));
      await new Promise(setImmediate);
      for (const { address, rows } of writes) (sound.rows as any).apply(address, rows ?? []);
      return results;
    },
  }));
  catches(
    "state",
    "reads the etag before the rows",
    "newer than the etag",
    flawedRows((sound) => ({
      get: async (address, keys) => {
        const { etag } = await sound.get(address, keys);
        await new Promise(setImmediate);
        return { ...(await sound.get(address, keys)), etag };
      },
    })),
  );
  catches(
    "state",
    "takes an empty row for a delete",
    "also when empty",
    flawedWrites(({ rows }) => ({
      rows: rows?.map(({ key, data }) => ({ key, data: data || undefined })),
    })),
  );
  catches(
    "state",
    "drops the changes beyond its limit",
    "one change too many",
    flawedWrites(({ rows }) => ({
      rows: rows?.slice(0, 10_000),
    })),
  );
  catches(
    "state",
    "sorts keys as UTF-8 text",
    "unsigned bytes",
    flawedWrites(({ rows }) => ({
      rows: rows?.map(({ key, data }) => ({ key: Buffer.from(Buffer.from(key).toString()), data })),
    })),
  );
  catches(
    "state",
    "includes the upper bound",
    "excludes the upper",
    flawedRows((sound) => ({
      range: (address, range) => sound.range(address, { ...range, to: Uint8Array.of(...range.to, 0) }),
    })),
  );
  catches(
    "state",
    "takes a short page for the last",
    "about 4 MiB",
    flawedRows((sound) => ({
      range: async (address, range) => {
        const page = await sound.range(address, range);
        return { ...page, mayHaveMore: page.rows.length === range.limit };
      },
    })),
  );
  catches(
    "state",
    "declares longer keys than it takes",
    "longest key at",
    flawedRows((sound) => ({
      limits: { ...sound.limits, maxKeyBytes: sound.limits.maxKeyBytes + 1 },
    })),
  );
});

describe("the conformance suites", () => {
  it("pass a state store that has no rows", async () => {
    const backEnd = () =>
      flawed("state", () => ({ rows: undefined, write: () => Promise.reject(new Error("unused")) }));
    const cases = conformanceCases("state", { backEnd, maxRecordBytes: 1 }).filter(({ name }) =>
      name.startsWith("rows"),
    );
    expect(cases.length).toBeGreaterThan(20);
    for (const { run } of cases) await run();
  });

  it("say what is wrong with their arguments", () => {
    expect(() => conformanceCases("stat" as never, { backEnd: memory })).toThrow(/The suites are: .*state/);
    expect(() => conformanceCases("directory", { backEnd: memory() as never })).toThrow(ConfigError);
    expect(() => conformanceCases("state", { backEnd: memory })).toThrow("maxRecordBytes");
  });

  it("pass and fail under node:test", async () => {
    const program = `
      import { describe, it } from "node:test";
      import { memory } from "@quern/providers/memory";
      import { describeConformance } from "@quern/testing/conformance";
      describeConformance({ describe, it }, ["directory"], { backEnd: memory });
      describeConformance({ describe, it }, ["directory"], { backEnd: () => ({ ...memory(), roles: [] }) });`;
    const flags = ["--import=tsx", "--conditions=quern-source", "--test-reporter=tap", "--input-type=module"];
    const { code, stdout } = await promisify(execFile)(process.execPath, [...flags, "-e", program]).catch((end) => end);
    const { length } = conformanceCases("directory", { backEnd: memory });
    expect(stdout).toContain(`# pass ${length}\n# fail ${length}\n`);
    expect(code).toBe(1);
  });
});
