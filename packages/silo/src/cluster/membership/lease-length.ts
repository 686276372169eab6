import type { LeaseTerm } from "./lease-term.ts";
import type { MembershipSetup } from "./membership.ts";
import { peersIn } from "./rows.ts";
import type { Table } from "./table.ts";

const LONGEST_LEASE_MS = 20_000;
const QUICK_BEATS_TO_SHORTEN = 10;
/** Changes of the table go one at a time. In a larger cluster, a silo leaves it alone while its peers' grants do. */
const MOST_PEERS_TO_ACT_EARLY = 7;

/**
 * How long a renewal lasts. A lease counts from before its heartbeat was sent, so a slow table cannot keep a short one
 * up. The silo then records a longer one in its row, which is what its peers will wait for.
 */
export class LeaseLength {
  ms: number;
  readonly #setup: MembershipSetup;
  readonly #table: Table;
  readonly #term: LeaseTerm;
  #quickBeats = 0;
  #isWriting = false;

  constructor(setup: MembershipSetup, table: Table, term: LeaseTerm) {
    this.ms = setup.options.leaseMs;
    this.#setup = setup;
    this.#table = table;
    this.#term = term;
  }

  /** Call it after the table has taken a heartbeat, and before that renews the lease. */
  adapt(sentAt: number): void {
    const { siloId, options } = this.#setup;
    const { snapshot, pulse } = this.#table;
    const { tripMs } = pulse;
    const { leaseMs, heartbeatMs } = options;
    this.#quickBeats = 4 * tripMs + heartbeatMs < leaseMs ? this.#quickBeats + 1 : 0;
    if (this.#isWriting) return;
    if (2 * tripMs + heartbeatMs > this.ms) {
      const wantedMs = Math.min(LONGEST_LEASE_MS, Math.ceil(2.5 * tripMs + heartbeatMs));
      const isDue = !this.#term.isHeld() || peersIn(snapshot, siloId).length <= MOST_PEERS_TO_ACT_EARLY;
      if (isDue && wantedMs > this.ms) void this.#record(wantedMs);
    } else if (
      this.#quickBeats >= QUICK_BEATS_TO_SHORTEN &&
      (snapshot.rows.get(siloId)?.record.leaseMs ?? 0) > leaseMs
    ) {
      this.ms = leaseMs;
      this.#term.cutTo(sentAt + leaseMs);
      void this.#record(leaseMs);
    }
  }

  async #record(leaseMs: number): Promise<void> {
    const { siloId, options, log } = this.#setup;
    const before = this.#table.snapshot.version;
    this.#isWriting = true;
    try {
      await this.#table.change(options.joinTimeoutMs, ({ version, rows }) => {
        const record = rows.get(siloId)?.record;
        // In the version that this began with, an earlier write that timed out could still land.
        const isDone = record?.leaseMs === leaseMs && version > before;
        return record === undefined || record.endedIn !== undefined || isDone
          ? undefined
          : { siloId, record: { ...record, leaseMs } };
      });
      if (leaseMs > this.ms) log.warn({ leaseMs }, "Heartbeats are slow, so this silo takes a longer lease");
      this.ms = leaseMs;
    } catch (err) {
      log.debug({ err }, "Could not record the length of the lease");
    } finally {
      this.#isWriting = false;
    }
  }
}
