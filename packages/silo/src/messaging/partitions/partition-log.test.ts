import { silentLogger, systemClock as clock, systemRandom as random } from "@quern/core/environment";
import { memory } from "@quern/providers/memory";
import { expect, it } from "vitest";
import { PartitionLog } from "./partition-log.ts";

it("keeps only the latest of many small entries in memory, and reads the rest from the store", async () => {
  const { streams } = await memory().open({ roles: ["streams"], clock, random, log: silentLogger });
  const address = { serviceId: "s", provider: "default", partition: 0 };
  const host = { clearToWrite: () => undefined };
  const log = new PartitionLog({ store: streams!, address, host, clock, timeoutMs: 10_000, onEntry() {} });
  await log.open(undefined);
  const first = log.head;
  for (let count = 0; count < 7_000; count++)
    await log.append([{ stream: "ticks/a", bytes: Uint8Array.of(count % 256) }]);

  expect(log.page(log.head - 1)).not.toBeInstanceOf(Promise);
  expect(log.page(first)).toBeInstanceOf(Promise);
  expect([...(await log.page(first)).entries[0]!.events[0]!.bytes]).toEqual([0]);
});
