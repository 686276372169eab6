import { createHash } from "node:crypto";
import {
  aborted,
  type EndRequest,
  MAX_RECEIPTS,
  packHolds,
  packReceipt,
  type Receipt,
  type Trailer,
  type TransactionEnder,
  type TransactionId,
  unpackReceipt,
} from "@quern/client/features/transactions";
import type { Clock, Random } from "@quern/core/environment";
import { InvalidArgumentError, OverloadedError } from "@quern/core/errors";
import type { Peers } from "../../cluster/membership/index.ts";
import { participantKey } from "./participant-id.ts";
import type { Touch } from "./protocol.ts";

export interface ReceiptNeeds {
  readonly siloId: string;
  readonly clock: Clock;
  readonly random: Random;
  /** How long a transaction may hold a lock. */
  readonly timeoutMs: number;
  readonly peers: Peers;
  isLive(siloId: string): boolean;
}

interface Kept extends Trailer<Touch> {
  readonly transactionId: string;
  readonly expiresAt: number;
}

const REDEEM = "transactions.redeem";
const REDEEM_TIMEOUT_MS = 5_000;
/** Calls that are running when this is reached still get their receipts. */
const MAX_KEPT_BYTES = 64 * 1024 * 1024;
const BYTES_PER_ENTRY = 400;

function bytesOf({ touched }: Kept): number {
  return touched.reduce(
    (sum, { participant }) => sum + BYTES_PER_ENTRY + 2 * participantKey(participant).length,
    BYTES_PER_ENTRY,
  );
}

/** Tells a client that two calls touched the same state, without naming it. */
function aliasOf({ participant }: Touch): string {
  return createHash("sha256").update(participantKey(participant)).digest("base64url").slice(0, 16);
}

/**
 * Keeps what clients' calls have touched. A client can leave a whole call out of its transaction, but no part of one.
 * A receipt is dropped only after its locks have expired; when there is no room, new calls are refused.
 */
export class Receipts {
  readonly #needs: ReceiptNeeds;
  readonly #committer: TransactionEnder<Touch>;
  /** Oldest first. */
  readonly #kept = new Map<string, Kept>();
  #keptBytes = 0;

  constructor(needs: ReceiptNeeds, committer: TransactionEnder<Touch>) {
    this.#needs = needs;
    this.#committer = committer;
    needs.peers.handle(REDEEM, (ids) => (ids as string[]).map((id) => this.#take(id)));
  }

  /** Throws if a client's call that ran now could not be given a receipt. */
  checkRoom(): void {
    const now = this.#needs.clock.now();
    for (const [id, { expiresAt }] of this.#kept) {
      if (expiresAt > now) break;
      this.#take(id);
    }
    if (this.#keptBytes < MAX_KEPT_BYTES) return;
    throw new OverloadedError(
      `This silo keeps ${this.#kept.size} calls of clients' transactions that have not ended. Try again later.`,
    );
  }

  issue({ id: transactionId }: TransactionId, trailer: Trailer<Touch>): Trailer<Receipt> {
    const { siloId, clock, random, timeoutMs } = this.#needs;
    const { touched } = trailer;
    if (touched.length === 0) return { ...trailer, touched: [] };
    const id = random.id();
    // The reason holds an error's message, which may have any size.
    const doom = trailer.doom === undefined ? undefined : "a step of it failed.";
    const kept = { touched, doom, transactionId, expiresAt: clock.now() + 2 * timeoutMs };
    this.#kept.set(id, kept);
    this.#keptBytes += bytesOf(kept);
    return {
      ...trailer,
      touched: [packReceipt({ siloId, id })],
      holds: packHolds(touched.map((touch) => [aliasOf(touch), touch.hold])),
      wrote: touched.some(({ wrote }) => wrote),
    };
  }

  /** Ends a client's transaction. Only a check has an answer. */
  async end({ transaction, receipts, ending }: EndRequest): Promise<boolean | void> {
    const { peers } = this.#needs;
    if (!Array.isArray(receipts) || receipts.length > MAX_RECEIPTS) {
      throw new InvalidArgumentError(`A client's transaction makes at most ${MAX_RECEIPTS} calls.`);
    }
    const bySilo = new Map<string, string[]>();
    for (const receipt of receipts as Receipt[]) {
      const { siloId, id } = unpackReceipt(receipt);
      if (bySilo.get(siloId)?.push(id) === undefined) bySilo.set(siloId, [id]);
    }
    const redeeming = Array.from(bySilo, async ([siloId, ids]) =>
      this.#needs.isLive(siloId)
        ? ((await peers.request(siloId, REDEEM, ids, REDEEM_TIMEOUT_MS).catch(() => [undefined])) as (
            | Kept
            | undefined
          )[])
        : [undefined],
    );
    const redeemed = (await Promise.all(redeeming)).flat();
    const own = redeemed.filter((kept): kept is Kept => kept !== undefined && kept.transactionId === transaction.id);
    const touched = own.flatMap((kept) => kept.touched);
    const isWhole = own.length === redeemed.length;
    if (ending === "withdraw") return this.#committer.withdraw(transaction, touched);
    if (ending === "check") return (await this.#committer.abortAndCheck(transaction, touched)) && isWhole;
    const isSound = isWhole && own.every(({ doom }) => doom === undefined);
    if (ending === "commit" && isSound) return this.#committer.commit(transaction, touched);
    await this.#committer.abort(transaction, touched);
    if (ending === "commit") throw aborted("it took too long, or one of its silos has gone.");
  }

  /** Nobody can redeem them once this silo has stopped, and their locks would stay until they expire. */
  async abortAll(): Promise<void> {
    const kept = [...this.#kept.values()];
    this.#kept.clear();
    this.#keptBytes = 0;
    await Promise.all(kept.map(({ transactionId: id, touched }) => this.#committer.abort({ id, beganAt: 0 }, touched)));
  }

  #take(id: string): Kept | undefined {
    const kept = this.#kept.get(id);
    if (kept !== undefined) this.#keptBytes -= bytesOf(kept);
    this.#kept.delete(id);
    return kept;
  }
}
