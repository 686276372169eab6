import type { Exchange } from "./exchange.ts";
import type { Fences } from "./fences.ts";
import { LeaseLength } from "./lease-length.ts";
import { LeaseTerm } from "./lease-term.ts";
import type { Lifetime } from "./lifetime.ts";
import type { MembershipSetup } from "./membership.ts";
import { peersIn } from "./rows.ts";
import type { Table } from "./table.ts";
import { Vigil } from "./vigil.ts";

export interface LeaseOwner {
  onRenewed(): void;
  /** The table refused a heartbeat. */
  onRefused(): void;
}

export interface LeaseParts {
  readonly setup: MembershipSetup;
  readonly lifetime: Lifetime;
  readonly table: Table;
  readonly exchange: Exchange;
  readonly fences: Fences;
}

/** Renews this silo's lease, from the table or else from all its peers, and grants theirs. */
export class Lease {
  readonly term: LeaseTerm;
  readonly #parts: LeaseParts;
  readonly #owner: LeaseOwner;
  readonly #length: LeaseLength;
  readonly #vigil: Vigil;
  #isGivenUp = false;
  #isBeating = false;
  #isAsking = false;
  #isTableDown = false;
  #hasLapsed = false;

  constructor(parts: LeaseParts, owner: LeaseOwner) {
    const { setup, table, exchange, fences } = parts;
    this.term = new LeaseTerm(setup.environment.livenessClock);
    this.#parts = parts;
    this.#owner = owner;
    this.#length = new LeaseLength(setup, table, this.term);
    this.#vigil = new Vigil(() => this.term.now(), setup.options);
    exchange.answer("grant", (_, from) => {
      if (!this.#canVouch() || table.snapshot.rows.get(from)?.entry.ended !== false) return false;
      fences.noteGrant(from);
      return true;
    });
  }

  /** Resolves after the first heartbeat, whether or not that was taken. */
  start(): Promise<void> {
    this.#parts.lifetime.every(this.#parts.setup.options.heartbeatMs, () => this.#tick());
    this.#vigil.tick();
    return this.#beat();
  }

  giveUp(): void {
    this.#isGivenUp = true;
    this.term.cutTo(Number.NEGATIVE_INFINITY);
  }

  /** A silo whose lease has lapsed for want of a table or a peer still can, or none could ever get one again. */
  #canVouch(): boolean {
    return this.term.isHeld() || (!this.#isGivenUp && this.#vigil.isTableFailing && !this.#vigil.mayBeEvicted);
  }

  #tick(): void {
    if (this.#isGivenUp) return;
    const { options, log } = this.#parts.setup;
    this.#vigil.tick();
    if (!this.#isBeating) void this.#beat();
    if (!this.term.hasBegun || !this.#vigil.isTableFailing) return;
    if (!this.#isAsking && this.term.leftMs < options.leaseMs - 1.5 * options.heartbeatMs) void this.#goWithoutTable();
    if (this.term.isHeld() || this.#hasLapsed) return;
    this.#hasLapsed = true;
    log.warn({}, "The lease has run out; this silo pauses until the table or all its peers renew it");
  }

  async #beat(): Promise<void> {
    const { table, setup } = this.#parts;
    const sentAt = this.term.now();
    const { stalledMs } = this.#vigil;
    let isTaken = false;
    this.#isBeating = true;
    try {
      isTaken = await table.heartbeat();
      if (this.#isTableDown) setup.log.info({}, "The membership table answers again");
      this.#isTableDown = false;
      if (!isTaken && !this.#isGivenUp) this.#owner.onRefused();
    } catch (err) {
      if (!this.#isTableDown && !this.#isGivenUp) setup.log.warn({ err }, "The membership table does not answer");
      this.#isTableDown = true;
    }
    this.#isBeating = false;
    if (!isTaken || this.#isGivenUp) return;
    this.#vigil.noteTaken(sentAt);
    this.#vigil.noteSurvived(stalledMs);
    this.#length.adapt(sentAt);
    this.#renew(sentAt);
    // It has missed a tick.
    if (this.term.now() - sentAt >= setup.options.heartbeatMs) void this.#beat();
  }

  async #goWithoutTable(): Promise<void> {
    const { lifetime, setup } = this.#parts;
    this.#isAsking = true;
    // Timers run before I/O, so the table's answer may be waiting to be read.
    await lifetime.sleep(setup.options.heartbeatMs / 5).catch(() => {});
    if (this.#vigil.isTableFailing && !this.#isGivenUp) await this.#askPeers();
    this.#isAsking = false;
  }

  async #askPeers(): Promise<void> {
    const { table, exchange, setup } = this.#parts;
    const sentAt = this.term.now();
    const { stalledMs, mayBeEvicted } = this.#vigil;
    const asked = peersIn(table.snapshot, setup.siloId);
    const timeoutMs = 2 * setup.options.heartbeatMs;
    const answers = await Promise.all(asked.map((id) => exchange.ask(id, "grant", null, timeoutMs)));
    // A version that it has only heard of may hold its own eviction, or a peer that it has not asked.
    if (table.snapshot.version < table.latestVersion) return;
    const granted = new Set(asked.filter((_, index) => answers[index] === true));
    if (granted.size === 0 && mayBeEvicted) return;
    this.#vigil.noteSurvived(stalledMs);
    if (peersIn(table.snapshot, setup.siloId).every((id) => granted.has(id))) this.#renew(sentAt);
  }

  #renew(sentAt: number): void {
    // Counted from before the request left, since its answer may have spent any time on the way.
    if (this.#isGivenUp || !this.term.extendTo(sentAt + this.#length.ms)) return;
    if (this.#hasLapsed) this.#parts.setup.log.info({}, "The lease is renewed; this silo resumes");
    this.#hasLapsed = false;
    this.#owner.onRenewed();
  }
}
