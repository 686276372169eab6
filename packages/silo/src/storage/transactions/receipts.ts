import {
  type EndRequest,
  packReceipt,
  type Receipt,
  type Trailer,
  type TransactionEnder,
  type TransactionId,
  unpackReceipt,
} from "@quern/client/features/transactions";
import type { Clock, Random } from "@quern/core/environment";
import { InvalidArgumentError, TransactionAbortedError } from "@quern/core/errors";
import type { Peers } from "../../cluster/membership/index.ts";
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
const MAX_RECEIPTS = 10_000;

/** Keeps what clients' calls have touched. A client can leave a whole call out of its transaction, but no part of one. */
export class Receipts {
  readonly #needs: ReceiptNeeds;
  readonly #committer: TransactionEnder<Touch>;
  /** Oldest first. */
  readonly #kept = new Map<string, Kept>();

  constructor(needs: ReceiptNeeds, committer: TransactionEnder<Touch>) {
    this.#needs = needs;
    this.#committer = committer;
    needs.peers.handle(REDEEM, (ids) => (ids as string[]).map((id) => this.#take(id)));
  }

  issue({ id: transactionId }: TransactionId, trailer: Trailer<Touch>): Trailer<Receipt> {
    const { siloId, clock, random, timeoutMs } = this.#needs;
    const now = clock.now();
    for (const [id, { expiresAt }] of this.#kept) {
      if (expiresAt > now) break;
      this.#kept.delete(id);
    }
    if (trailer.touched.length === 0) return { touched: [], doom: trailer.doom };
    const id = random.id();
    this.#kept.set(id, { ...trailer, transactionId, expiresAt: now + 2 * timeoutMs });
    return { touched: [packReceipt({ siloId, id })], doom: trailer.doom };
  }

  /** Ends a client's transaction. */
  async end({ transaction, receipts, commits }: EndRequest): Promise<void> {
    const { peers } = this.#needs;
    if (!Array.isArray(receipts) || receipts.length > MAX_RECEIPTS) {
      throw new InvalidArgumentError(`A client's transaction makes at most ${MAX_RECEIPTS} calls.`);
    }
    const bySilo = new Map<string, string[]>();
    for (const receipt of receipts as Receipt[]) {
      const { siloId, id } = unpackReceipt(receipt);
      bySilo.set(siloId, [...(bySilo.get(siloId) ?? []), id]);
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
    const isSound = own.length === redeemed.length && own.every(({ doom }) => doom === undefined);
    if (commits && isSound) return this.#committer.commit(transaction, touched);
    await this.#committer.abort(transaction, touched);
    if (commits)
      throw new TransactionAbortedError("The transaction aborted: it took too long, or one of its silos has gone.");
  }

  /** Nobody can redeem them once this silo has stopped, and their locks would stay until they expire. */
  async abortAll(): Promise<void> {
    const kept = [...this.#kept.values()];
    this.#kept.clear();
    await Promise.all(kept.map(({ transactionId: id, touched }) => this.#committer.abort({ id, beganAt: 0 }, touched)));
  }

  #take(id: string): Kept | undefined {
    const kept = this.#kept.get(id);
    this.#kept.delete(id);
    return kept;
  }
}
