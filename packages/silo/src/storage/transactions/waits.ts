import type { PendingCall } from "@quern/client/calling/calls";
import { readTransactionId, type TransactionId } from "@quern/client/features/transactions";
import type { CallChain, CallingTurn } from "@quern/core/calls";
import { Turn } from "../../grains/activations/index.ts";
import type { Wait } from "../../grains/dispatch/index.ts";
import { isOlder, type Lock } from "./lock.ts";

// Who waits for whom on one silo. A node is a transaction, a call, or a grain whose mailbox is held up.

/** This is a wire format. */
export interface SiloWaits {
  /** A transaction waits for a younger one's lock. A cycle is broken at one of these, if it has any. */
  readonly onYounger: Wait[];
  readonly others: Wait[];
}

/** Each call of a chain is named alike on every silo. */
function callsOf(chain: CallChain = []): string[] {
  return Array.from({ length: chain.length >> 1 }, (_, at) => `${chain[2 * at]}.${chain[2 * at + 1]}`);
}

/** The transaction, and those that wait for it. */
function familyOf(transaction: TransactionId | undefined): string[] {
  return transaction === undefined ? [] : [...(transaction.outer ?? []), transaction.id];
}

/** The first waiter of a lock waits for its holders, and each other one for the waiter before it. */
export function lockWaits(locks: Iterable<Lock>): SiloWaits {
  const waits: SiloWaits = { onYounger: [], others: [] };
  for (const lock of locks) {
    let before: string | undefined;
    for (const waiter of lock.waiters) {
      const { id, outer = [] } = waiter.transaction;
      for (const outerId of outer) waits.others.push([outerId, id]);
      if (before === undefined) {
        for (const { transaction, isPinned } of lock.blockersOf(waiter))
          if (!isPinned)
            waits[isOlder(waiter.transaction, transaction) ? "onYounger" : "others"].push([id, transaction.id]);
      } else if (before !== id) waits.others.push([id, before]);
      before = id;
    }
  }
  return waits;
}

/** A transaction also waits when its call is queued behind a turn, or an `onActivate`, that waits for a lock. */
export function mailboxWaits(siloId: string, locks: Iterable<Lock>, calls: readonly PendingCall[]): Wait[] {
  const waits: Wait[] = [];
  const gates = new Map<Turn["host"], string>();
  const addGate = (turn: CallingTurn | undefined, awaited: string | undefined): void => {
    if (!(turn instanceof Turn) || !turn.isRunning || awaited === undefined) return;
    const { host } = turn;
    if (host.firstQueued === undefined || (turn.access === "free" && !host.isRetiring)) return;
    if (!gates.has(host)) gates.set(host, `${siloId} ${gates.size}`);
    waits.push([gates.get(host) as string, awaited]);
  };
  for (const lock of locks) {
    for (const { transaction, turn } of lock.waiters) {
      for (const call of callsOf(turn?.chain)) waits.push([call, transaction.id]);
      addGate(turn, transaction.id);
    }
  }
  for (const { turn, chain } of calls) addGate(turn, callsOf(chain?.slice(-2))[0]);
  for (const [host, gate] of gates) {
    for (let queued = host.firstQueued; queued !== undefined; queued = queued.next) {
      const { transaction, within } = queued.headers ?? {};
      for (const waiter of [...familyOf(readTransactionId(transaction ?? within)), ...callsOf(queued.chain)])
        waits.push([waiter, gate]);
    }
  }
  return waits;
}
