import { afterEach, it, vi } from "vitest";
import { Enclosure } from "../../packages/client/src/features/transactions/enclosure.ts";
import { HeldLocks } from "../../packages/client/src/features/transactions/held-locks.ts";
import { TransactionScope } from "../../packages/client/src/features/transactions/transaction-scope.ts";
import { CallTurn } from "../../packages/silo/src/grains/activations/call-turn.ts";
import { Committer } from "../../packages/silo/src/storage/transactions/committer.ts";
import { DeadlockWatch } from "../../packages/silo/src/storage/transactions/deadlock-watch.ts";
import { Lock } from "../../packages/silo/src/storage/transactions/lock.ts";
import { transfers } from "../../packages/testing/src/simulator/workloads/transfers.ts";
import { expectCaught, SEARCH } from "./expect-caught.ts";

afterEach(() => void vi.restoreAllMocks());

it("notices when an error is passed on without a check of its locks", SEARCH, async () => {
  vi.spyOn(Committer.prototype, "abortAndCheck").mockImplementation(function (this: Committer, ...args) {
    return this.abort(...args).then(() => true);
  });
  await expectCaught(transfers, /strictly serializable/, 1);
});

it("notices when a lost lock can be taken again", SEARCH, async () => {
  vi.spyOn(HeldLocks.prototype, "add").mockReturnValue(true);
  vi.spyOn(Lock.prototype, "revoke").mockImplementation(function (this: Lock, id) {
    this.release(id);
  });
  await expectCaught(transfers, /fresh lock/, 1);
});

it("notices when a caught conflict is forgotten", SEARCH, async () => {
  vi.spyOn(TransactionScope.prototype, "noteConflict").mockReturnValue();
  await expectCaught(transfers, /even if it is caught/, 6);
});

it("notices when an inner transaction waits for its outer one", SEARCH, async () => {
  vi.spyOn(Lock.prototype, "refusalOf").mockReturnValue(undefined);
  await expectCaught(transfers, /is refused/, 2);
});

it("notices when an inner commit is forgotten", SEARCH, async () => {
  vi.spyOn(Enclosure.prototype, "noteInnerCommit").mockReturnValue();
  await expectCaught(transfers, /not run again/, 2);
});

it("notices when every wait is taken for a deadlock", SEARCH, async () => {
  vi.spyOn(DeadlockWatch.prototype, "ownWaits").mockReturnValue(undefined);
  await expectCaught(transfers, /slow holder/, 2);
});

it("notices when no wait is", SEARCH, async () => {
  vi.spyOn(DeadlockWatch.prototype, "watch").mockReturnValue();
  await expectCaught(transfers, /no deadlock lasts/, 2);
});

it("notices when the protocol's steps wait for onActivate", SEARCH, async () => {
  vi.spyOn(CallTurn.prototype, "servesPart", "get").mockReturnValue(false);
  await expectCaught(transfers, /stays prepared/, 9);
});
