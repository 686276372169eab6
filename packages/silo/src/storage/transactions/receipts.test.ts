import type { Receipt } from "@quern/client/features/transactions";
import { OverloadedError } from "@quern/core/errors";
import { expect, it } from "vitest";
import { type ReceiptNeeds, Receipts } from "./receipts.ts";

it("refuses calls when it is full, forgets no receipt for that, and has room again once locks have expired", async () => {
  let [now, ids] = [0, 0];
  let redeem: (ids: unknown) => unknown;
  const committed: unknown[] = [];
  const needs = {
    siloId: "silo",
    clock: { now: () => now },
    random: { id: () => String(++ids) },
    timeoutMs: 10_000,
    peers: {
      handle: (_: string, handler: typeof redeem) => (redeem = handler),
      request: async (_silo: string, _name: string, payload: unknown) => redeem(payload),
    },
    isLive: () => true,
  } as unknown as ReceiptNeeds;
  const receipts = new Receipts(needs, {
    commit: async (_: unknown, touched: unknown) => void committed.push(touched),
  } as never);
  const transaction = { id: "t", beganAt: 0 };
  const touched = [
    { participant: ["A", "k".repeat(1_000), "default", "s"] as const, hold: "h", accesses: 1, wrote: true },
  ];
  const issued: Receipt[] = [];
  const fill = () => {
    while (issued.length < 100_000) {
      receipts.checkRoom();
      issued.push(...receipts.issue(transaction, { touched, doom: undefined }).touched);
    }
  };
  expect(fill).toThrow(OverloadedError);
  const room = issued.length;
  expect(room).toBeGreaterThan(20_000);

  await receipts.end({ transaction, receipts: issued.slice(0, 1), ending: "commit" });
  expect(committed).toEqual([touched]);
  now = 20_000;
  expect(fill).toThrow(OverloadedError);
  expect(issued).toHaveLength(2 * room);
});
