import {
  messageOf,
  QuernError,
  SiloUnavailableError,
  TransactionAbortedError,
  TransactionModeError,
} from "@quern/core/errors";
import { type CallRecord, checkSerializable, type ListTransaction, type Violation } from "../../../checkers/index.ts";
import type { SiloProcess } from "../../../cluster/index.ts";
import type { Simulation } from "../../workload.ts";

export const MAX_ATTEMPTS = 10;
/** A silo that stops or a stranded client may leave a lock, which lasts for a timeout, and a wait for it for another. */
const LEFT_LOCK_MS = 20_000;

/** One run of a transaction's function. It appends its id to each account that it changes. */
export interface Run {
  readonly id: number;
  /** Each account's entries as it first saw them. */
  readonly reads: Map<string, readonly number[]>;
  readonly appended: string[];
  /** The error that its teller caught. */
  caught?: unknown;
  /** The error of a call that did not join it. */
  failedApart?: unknown;
  /** An inner transaction that changes accounts is known to have committed, or may have. */
  inner?: "committed" | "committed in a teller" | "possible";
}

/** "threw" is an error of the application's, and "refused" that of an inner transaction that needs its outer one's lock. */
export type Ending = "committed" | "threw" | "refused" | "aborted";

interface Entry {
  readonly record: CallRecord;
  readonly runs: readonly Run[];
}

export function isApplications(error: unknown): boolean {
  return error instanceof Error && !(error instanceof QuernError);
}

/** What the transactions of one simulation saw and did, as their own code tells it. */
export class Ledger {
  readonly violations: Violation[] = [];
  readonly #simulation: Simulation;
  readonly #entries: Entry[] = [];
  readonly #runs: Run[] = [];
  #silos: readonly SiloProcess[] = [];
  #lockLeftAtMs = Number.NEGATIVE_INFINITY;

  constructor(simulation: Simulation) {
    this.#simulation = simulation;
  }

  get isUnharmed(): boolean {
    return this.#simulation.firstFailureAt === Number.POSITIVE_INFINITY;
  }

  run(id: number): Run {
    return this.#runs[id - 1] as Run;
  }

  violate(rule: string, detail: string): void {
    this.violations.push({ rule, detail });
  }

  /** Records a transaction, whose function calls `begin` each time it runs. Gives undefined if the end is unknown. */
  async transact(
    caller: string,
    isRetried: boolean,
    start: (begin: () => Run) => Promise<unknown>,
  ): Promise<Ending | undefined> {
    const runs: Run[] = [];
    const begin = (): Run => {
      const run: Run = { id: this.#runs.length + 1, reads: new Map(), appended: [] };
      const inner = runs.at(-1)?.inner;
      // Any fault up to now may have lost the teller's reply, and the news of the commit with it.
      if (inner === "committed" || (inner === "committed in a teller" && this.isUnharmed))
        this.violate("an outer transaction is not run again after an inner commit", `Run ${run.id}.`);
      this.#runs.push(run);
      this.#noteLeftLocks();
      runs.push(run);
      this.#simulation.trace(`${caller} begins run ${run.id}`);
      return run;
    };
    const { record, ended } = this.#simulation.history.call(caller, "accounts", () =>
      start(begin).then(
        (): Ending => "committed",
        (error: unknown) => this.#endingOf(error, runs, isRetried),
      ),
    );
    this.#entries.push({ record, runs });
    await ended;
    return record.result as Ending | undefined;
  }

  noteRead(run: Run, key: string, entries: readonly number[]): void {
    const first = run.reads.get(key);
    if (first === undefined) return void run.reads.set(key, entries);
    const expected = [...first, ...run.appended.filter((each) => each === key).map(() => run.id)];
    if (entries.join() !== expected.join())
      this.violate("no transaction goes on with a fresh lock", `Run ${run.id} saw ${key} change under it.`);
  }

  noteFailure(error: unknown): void {
    this.#noteLeftLocks();
    const mayBeLeft = this.#simulation.cluster.world.now - this.#lockLeftAtMs < LEFT_LOCK_MS;
    if (this.isUnharmed && !mayBeLeft && /waited \d+ ms for a lock/.test(messageOf(error)))
      this.violate("no deadlock lasts until the timeout", messageOf(error));
  }

  /** Takes each account's entries in the end. */
  check(lists: ReadonlyMap<string, readonly number[]>): void {
    const transactions: ListTransaction[] = [];
    for (const { record, runs } of this.#entries) {
      const ending = record.result as Ending | undefined;
      for (const run of runs) {
        const isLast = run === runs.at(-1);
        const found = [...lists].flatMap(([key, list]) => list.filter((id) => id === run.id).map(() => key));
        const isApplied = isLast && (ending === "committed" || (ending === undefined && found.length > 0));
        if (found.toSorted().join() !== (isApplied ? run.appended.toSorted().join() : ""))
          this.violate(
            "a transfer is applied once or not at all",
            `Run ${run.id} (${ending}) is in [${found.join()}].`,
          );
        const returnedAt = ending === undefined ? Number.POSITIVE_INFINITY : record.returnedAt;
        if (isApplied || (isLast && ending === "threw"))
          transactions.push({ id: run.id, invokedAt: record.invokedAt, returnedAt, reads: run.reads });
      }
    }
    // In a split cluster an old activation may answer a reader from memory. Writers are still kept apart by etags.
    if (!this.#simulation.wasSplit) this.violations.push(...checkSerializable(transactions, lists));
  }

  #noteLeftLocks(): void {
    const { silos, world } = this.#simulation.cluster;
    const hasSiloGone = this.#silos.some((silo) => !silos.includes(silo));
    if (hasSiloGone || this.#simulation.isClientStranded) this.#lockLeftAtMs = world.now;
    this.#silos = silos;
  }

  /** An abort is a correct answer, also when nothing has failed, if there is a reason not to try again. */
  #endingOf(error: unknown, runs: readonly Run[], isRetried: boolean): Ending {
    const { id, caught, inner } = runs.at(-1) as Run;
    const rule = "a conflict is retried even if it is caught";
    const isOwnFault = isApplications(caught) || caught instanceof TransactionModeError;
    if (isApplications(error)) {
      if (caught !== undefined && !isOwnFault) this.violate(rule, `Run ${id} gave "${messageOf(error)}".`);
      return "threw";
    }
    if (error instanceof TransactionModeError && /outer transaction/.test(error.message)) return "refused";
    if (!(error instanceof TransactionAbortedError)) throw error;
    // An inner transaction may be a repeat only if a fault has cost its outer one a reply.
    const mayRepeat = !this.isUnharmed && /in an earlier attempt of its outer/.test(error.message);
    const hasReason = isOwnFault || mayRepeat || inner !== undefined || error.cause instanceof SiloUnavailableError;
    if (isRetried && runs.length < MAX_ATTEMPTS && !hasReason) this.violate(rule, `Run ${id}: ${error.message}`);
    return "aborted";
  }
}
