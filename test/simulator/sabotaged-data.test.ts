import { afterEach, it, vi } from "vitest";
import { MemoryStateStore } from "../../packages/providers/src/memory/state-store.ts";
import { BounceGates } from "../../packages/client/src/transport/links/bounce-gates.ts";
import { Partition } from "../../packages/silo/src/cluster/directory/partition.ts";
import { registers } from "../../packages/testing/src/simulator/workloads/registers.ts";
import { WakeUp } from "../../packages/silo/src/storage/commits/wake-up.ts";
import { FanOut } from "../../packages/silo/src/messaging/partitions/fan-out.ts";
import { Participant } from "../../packages/silo/src/storage/transactions/participant.ts";
import { outbox } from "../../packages/testing/src/simulator/workloads/outbox/workload.ts";
import { streams } from "../../packages/testing/src/simulator/workloads/streams/workload.ts";
import { transfers } from "../../packages/testing/src/simulator/workloads/transfers.ts";
import { expectCaught, SEARCH } from "./expect-caught.ts";

afterEach(() => void vi.restoreAllMocks());

it("notices when writes ignore the etag", SEARCH, async () => {
  const write = Reflect.get(MemoryStateStore.prototype, "write");
  vi.spyOn(MemoryStateStore.prototype, "write").mockImplementation(async function (this: MemoryStateStore, writes) {
    const blind = writes.map(async (each) => ({ ...each, expectedEtag: (await this.read(each.address))?.etag }));
    return write.call(this, await Promise.all(blind));
  });
  await expectCaught(registers, /acknowledged write/, 39);
});

it("notices when a directory slot answers before it is recovered", SEARCH, async () => {
  vi.spyOn(Partition.prototype, "closedUntil").mockReturnValue(undefined);
  await expectCaught(registers, /one activation/, 4);
});

it("notices when a later call may pass a bounced one", SEARCH, async () => {
  vi.spyOn(BounceGates.prototype, "redirectOf").mockReturnValue(undefined);
  await expectCaught(registers, /order/, 101);
});

it("notices when a participant prepares work that it does not hold", SEARCH, async () => {
  const prepare = Reflect.get(Participant.prototype, "prepare");
  vi.spyOn(Participant.prototype, "prepare").mockImplementation(function (this: Participant<unknown>, ...args) {
    return prepare.apply(this, args).then(() => true);
  });
  await expectCaught(transfers, /conserve money|applied once/, 2);
});

it("notices when an outbox has no wake-up", SEARCH, async () => {
  vi.spyOn(WakeUp.prototype, "arm").mockResolvedValue();
  await expectCaught(outbox, /empties by itself/, 14);
});

it("notices when a partition's successor forgets what was undelivered", SEARCH, async () => {
  vi.spyOn(FanOut.prototype, "revisit").mockReturnValue();
  await expectCaught(streams, /loses no event/, 18);
});
