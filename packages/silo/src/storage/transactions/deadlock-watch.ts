import type { CallTracker } from "@quern/client/calling/calls";
import { inScope } from "@quern/core/calls";
import type { Clock } from "@quern/core/environment";
import { ProtocolError } from "@quern/core/errors";
import type { Peers } from "../../cluster/membership/index.ts";
import { Cycles } from "./cycles.ts";
import { isOlder, type Lock } from "./lock.ts";
import { lockWaits, mailboxWaits, type SiloWaits } from "./waits.ts";

export interface DeadlockNeeds {
  readonly siloId: string;
  readonly clock: Clock;
  readonly peers: Peers;
  readonly pendingCalls: Pick<CallTracker, "select">;
  /** The silos that may have activations. */
  hostingSilos(): string[];
}

const WAITS = "transactions.waits";
const ASK_TIMEOUT_MS = 500;
/** Most waits end by themselves within this long. One that does not may be a deadlock. */
const PATIENCE_MS = 50;
const LOOK_EVERY_MS = 25;
const SHORT_WAIT_MS = 10;
/** Cycles through a mailbox are rare and cost more to find. A wait this long is also asked about only this often. */
const LONG_WAIT_MS = 250;
/** A longer answer might not fit in a message. */
const MOST_WAITS = 20_000;

/** The first release cannot tell. A silo that is silent will answer later, or lose its locks and waits with its place. */
function waitsAfterFailure(error: unknown): SiloWaits | undefined {
  return error instanceof ProtocolError ? undefined : { onYounger: [], others: [] };
}

/**
 * Finds the deadlocks that this silo's locks are part of, by putting all silos' waits together, and takes a lock from
 * the younger transaction. If a silo cannot tell, any wait may be a cycle, and an older transaction takes its lock.
 */
export class DeadlockWatch {
  readonly #needs: DeadlockNeeds;
  readonly #contended = new Set<Lock>();
  #isWatching = false;
  /** For the long waits. */
  #askedAt = Number.NEGATIVE_INFINITY;

  constructor(needs: DeadlockNeeds) {
    this.#needs = needs;
    needs.peers.handle(WAITS, (withMailboxes) => this.ownWaits(withMailboxes === true));
  }

  watch(lock: Lock): void {
    this.#contended.add(lock);
    if (!this.#isWatching) this.#lookSoon();
  }

  /** Gives undefined if there are too many to send. */
  ownWaits(withMailboxes: boolean): SiloWaits | undefined {
    const { siloId, pendingCalls } = this.#needs;
    const { onYounger, others } = lockWaits(this.#contended);
    const calls = withMailboxes ? pendingCalls.select(({ turn }) => turn?.isRunning === true) : undefined;
    const all = calls === undefined ? others : others.concat(mailboxWaits(siloId, this.#contended, calls));
    return onYounger.length + all.length > MOST_WAITS ? undefined : { onYounger, others: all };
  }

  #lookSoon(): void {
    const look = async (): Promise<void> => {
      await this.#look();
      this.#isWatching = false;
      if (this.#contended.size > 0) this.#lookSoon();
    };
    this.#isWatching = true;
    this.#needs.clock.setTimer(LOOK_EVERY_MS, () => void inScope(undefined, look));
  }

  async #look(): Promise<void> {
    const now = this.#needs.clock.now();
    const waitedMs: number[] = [];
    for (const lock of this.#contended) {
      lock.revokeOrphans();
      const [first] = lock.waiters;
      if (first === undefined) this.#contended.delete(lock);
      else if (lock.blockersOf(first).some(({ isPinned }) => !isPinned)) waitedMs.push(now - lock.stalledSince);
    }
    const hasLongWait = waitedMs.some((ms) => ms >= LONG_WAIT_MS);
    const isDue = hasLongWait && now - this.#askedAt >= LONG_WAIT_MS;
    const newWaitsMs = waitedMs.filter((ms) => ms < LONG_WAIT_MS);
    // A cycle within this silo is found without asking, so it needs less patience.
    if (isDue || newWaitsMs.some((ms) => ms >= SHORT_WAIT_MS)) this.#breakCycles([lockWaits(this.#contended)], now);
    if (!isDue && !newWaitsMs.some((ms) => ms >= PATIENCE_MS)) return;
    if (isDue) this.#askedAt = now;
    this.#breakCycles(await this.#gather(isDue), now);
  }

  #gather(withMailboxes: boolean): Promise<(SiloWaits | undefined)[]> {
    const { peers, siloId } = this.#needs;
    const asking = this.#needs
      .hostingSilos()
      .filter((id) => id !== siloId)
      .map((id) => peers.request(id, WAITS, withMailboxes, ASK_TIMEOUT_MS).catch(waitsAfterFailure));
    return Promise.all([Promise.resolve(this.ownWaits(withMailboxes)), ...asking]) as Promise<
      (SiloWaits | undefined)[]
    >;
  }

  #breakCycles(answers: readonly (SiloWaits | undefined)[], askedAt: number): void {
    const isBlind = answers.includes(undefined);
    const others = answers.flatMap((answer) => answer?.others ?? []);
    const cycles = new Cycles(others.concat(answers.flatMap((answer) => answer?.onYounger ?? [])));
    // One that goes through a mailbox or an inner transaction may have no younger holder to take a lock from.
    const cyclesWithoutYounger = new Cycles(others);
    for (const lock of this.#contended) {
      const [first] = lock.waiters;
      if (first === undefined) continue;
      const isSuspect = isBlind && askedAt - lock.stalledSince >= PATIENCE_MS;
      for (const { transaction, isPinned } of lock.blockersOf(first)) {
        const wait = [first.transaction.id, transaction.id] as const;
        const mustYield = isOlder(first.transaction, transaction)
          ? isSuspect || cycles.include(wait)
          : cyclesWithoutYounger.include(wait);
        if (mustYield && !isPinned) lock.revoke(transaction.id);
      }
    }
  }
}
