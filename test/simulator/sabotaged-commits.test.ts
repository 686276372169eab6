import { afterEach, describe, it, vi } from "vitest";
import { ReminderService } from "../../packages/silo/src/messaging/reminders/reminder-service.ts";
import { WakeUp } from "../../packages/silo/src/storage/commits/wake-up.ts";
import { Attempt } from "../../packages/silo/src/storage/receipts/attempt.ts";
import { Ledger } from "../../packages/silo/src/storage/receipts/ledger.ts";
import type { Receipt } from "../../packages/silo/src/storage/receipts/receipt.ts";
import { RecordRows } from "../../packages/silo/src/storage/rows/record-rows.ts";
import { GrainState } from "../../packages/silo/src/storage/state/grain-state.ts";
import { outbox } from "../../packages/testing/src/simulator/workloads/outbox/workload.ts";
import { tables } from "../../packages/testing/src/simulator/workloads/tables/workload.ts";
import { expectCaught, SEARCH } from "./expect-caught.ts";

afterEach(() => void vi.restoreAllMocks());

/** Replaces a method, protected or not, by one that may call the real one. */
function tamper(
  prototype: object,
  name: string,
  fake: (real: (...args: any[]) => any, self: any, ...args: any[]) => unknown,
) {
  const real = Reflect.get(prototype, name);
  vi.spyOn(prototype as Record<string, (...args: unknown[]) => unknown>, name).mockImplementation(function (
    this: unknown,
    ...args
  ) {
    return fake(real.bind(this), this, ...args);
  });
}

function alterReceipts(alter: (receipts: Receipt[]) => Receipt[]) {
  tamper(Ledger.prototype, "record", (record, _, amendment, receipts) => record(amendment, alter(receipts)));
}

describe("the outbox workload", SEARCH, () => {
  it("notices when the rows of senders' marks are not read", async () => {
    tamper(Ledger.prototype, "load", (load, _, name) => (name[0] === "s" ? undefined : load(name)));
    await expectCaught(outbox, /each message takes effect once/, 2);
  });

  it("notices when the rows of keys are not read", async () => {
    tamper(Ledger.prototype, "load", (load, _, name) => (name[0] === "k" ? undefined : load(name)));
    await expectCaught(outbox, /a commit takes effect once/, 2);
  });

  it("notices when a buried message's receipt is not pinned", async () => {
    alterReceipts((receipts) => receipts.slice(-1));
    await expectCaught(outbox, /each message takes effect once/, 1);
  });

  it("notices when a mark keeps no gaps", async () => {
    alterReceipts((receipts) => receipts.map((receipt) => ({ ...receipt, gaps: [] })));
    await expectCaught(outbox, /each message takes effect once/, 2);
  });

  it("notices when a repeat is not shown the past value", async () => {
    vi.spyOn(Attempt.prototype, "shown", "get").mockReturnValue(undefined);
    await expectCaught(outbox, /repeated key is not refused/, 6);
  });

  it("notices when a repeated commit has no result", async () => {
    tamper(Attempt.prototype, "judge", (judge, _, ...args) => ({ ...judge(...args), result: undefined }));
    await expectCaught(outbox, /gives the stored result/, 1);
  });

  it("notices when a sender forgets that it has heard of a dead letter", async () => {
    tamper(Ledger.prototype, "find", (find, { state }, name) =>
      state.host.grainType === "Sender" && name[0] === "s" ? undefined : find(name),
    );
    await expectCaught(outbox, /hears of each dead letter once/, 3);
  });

  it("notices when a commit's deletion of a reminder is dropped", async () => {
    tamper(
      ReminderService.prototype,
      "applyDraft",
      async (apply, _, host, name, draft) => draft && apply(host, name, draft),
    );
    await expectCaught(outbox, /reminders follow the commits/, 1);
  });

  it("notices when a wake-up is removed while a write that timed out can still land", async () => {
    tamper(GrainState.prototype, "touch", async (_, state) => void (state.hasFencedOthers = true));
    await expectCaught(outbox, /empties by itself/, 5);
  });

  it("notices when a wake-up stays", async () => {
    vi.spyOn(WakeUp.prototype, "disarm").mockResolvedValue();
    await expectCaught(outbox, /left behind/, 1);
  });
});

describe("the tables workload", SEARCH, () => {
  it("notices when a commit that throws keeps its rows", async () => {
    vi.spyOn(RecordRows.prototype, "undoing").mockImplementation((work) => work());
    await expectCaught(tables, /linearizable/, 1);
  });

  it("notices when a read misses the rows of a write that is under way", async () => {
    vi.spyOn(RecordRows.prototype, "noteQueued").mockReturnValue();
    await expectCaught(tables, /linearizable/, 16);
  });

  it("notices when cleared rows stay", async () => {
    tamper(RecordRows.prototype, "range", async (range, _, query, use) =>
      query.from === "t" ? use({ rows: [], isLast: true }) : range(query, use),
    );
    await expectCaught(tables, /stored rows/, 1);
  });

  it("notices when the rows of a failed write are not owed to the next", async () => {
    const writing = new WeakMap<object, Map<string, unknown> | undefined>();
    tamper(
      GrainState.prototype,
      "beforeWrite",
      (before, state, write) => (writing.set(state, write.rows), before(write)),
    );
    tamper(GrainState.prototype, "onWriteFailed", (fail, state, error) => (writing.get(state)?.clear(), fail(error)));
    await expectCaught(tables, /linearizable/, 11);
  });
});
