import type { Exchange } from "./exchange.ts";
import type { Lifetime } from "./lifetime.ts";
import type { MembershipSetup } from "./membership.ts";
import { peersIn, type Snapshot } from "./rows.ts";
import type { Sightings } from "./sightings.ts";
import type { Edit, Table } from "./table.ts";
import { type Evidence, evicted, losingShare, nextVerdict, silosToWatch } from "./verdicts.ts";
import { type Health, Watch } from "./watch.ts";

export interface DetectorParts {
  readonly setup: MembershipSetup;
  readonly lifetime: Lifetime;
  readonly table: Table;
  readonly exchange: Exchange;
  readonly sightings: () => Sightings;
  /** Silos to watch besides the successors. */
  readonly unreached: ReadonlySet<string>;
  readonly isLeased: () => boolean;
}

/** Probes some peers, and writes its verdicts on them to the table. */
export class FailureDetector {
  readonly #parts: DetectorParts;
  readonly #probeTimeoutMs: number;
  /** When each silo that has clients last probed this one. */
  readonly #probers = new Map<string, number>();
  #watches = new Map<string, Watch>();
  #lastTickAt = 0;
  #awakeSince = Number.NEGATIVE_INFINITY;
  #losingSince: number | undefined;
  #isJudging = false;

  constructor(parts: DetectorParts) {
    this.#parts = parts;
    this.#probeTimeoutMs = 2 * parts.setup.options.probeMs;
    const { setup, lifetime, exchange, isLeased } = parts;
    exchange.answer("probe", (hasClients, from) => {
      if (hasClients) this.#probers.set(from, lifetime.now());
      return isLeased();
    });
    exchange.answer("probe-for", async (id) => (await exchange.ask(id, "probe", null, this.#probeTimeoutMs)) ?? null);
    setup.peers.onLost((id) => {
      const watch = this.#watches.get(id);
      if (watch !== undefined && !watch.isFailing) void this.#probe(id, watch);
    });
  }

  start(): void {
    const { lifetime, setup } = this.#parts;
    this.#lastTickAt = lifetime.now();
    lifetime.every(setup.options.probeMs, () => this.#tick());
    this.#tick();
  }

  isSilent(siloId: string): boolean {
    const { lifetime, setup } = this.#parts;
    return (this.#watches.get(siloId)?.silenceMs(lifetime.now()) ?? 0) >= setup.options.suspectAfterMs;
  }

  #tick(): void {
    const { lifetime, setup } = this.#parts;
    const now = lifetime.now();
    this.#forgiveStall(now);
    for (const [id, at] of this.#probers) if (now - at > 2 * this.#probeTimeoutMs) this.#probers.delete(id);
    const watches = this.#silosToProbe(now).map((id): [string, Watch] => [
      id,
      this.#watches.get(id) ?? new Watch(setup.options, now),
    ]);
    this.#watches = new Map(watches);
    for (const [id, watch] of this.#watches) void this.#probe(id, watch);
    this.#judgeIfNeeded();
  }

  #silosToProbe(now: number): string[] {
    const { table, setup, unreached, sightings } = this.#parts;
    const { siloId, options } = setup;
    // While the table cannot be read, no vote is near.
    const nearsVote = [...this.#watches].some(
      ([id, watch]) =>
        watch.silenceMs(now) >= options.suspectAfterMs / 2 &&
        (sightings().get(id)?.readAt ?? Number.NEGATIVE_INFINITY) >= watch.heardAt,
    );
    // Only a count of all the silos shows which side of a split this one is on.
    if (nearsVote) return peersIn(table.snapshot, siloId);
    const isFailing = (id: string): boolean => this.#watches.get(id)?.isFailing === true;
    return [...silosToWatch(table.snapshot, siloId, options.probedSilos, isFailing), ...unreached];
  }

  #forgiveStall(now: number): void {
    const lateMs = now - this.#lastTickAt - this.#parts.setup.options.probeMs;
    this.#lastTickAt = now;
    if (lateMs < this.#probeTimeoutMs) return;
    this.#awakeSince = now;
    for (const watch of this.#watches.values()) watch.forgive(lateMs, now);
  }

  /** A late answer counts too: a process whose every turn of the event loop is long gives no other kind. */
  async #probe(siloId: string, watch: Watch): Promise<void> {
    const { exchange, lifetime, setup } = this.#parts;
    const sentAt = lifetime.now();
    watch.askedAt ??= sentAt;
    const isOverdue = sentAt - watch.askedAt >= this.#probeTimeoutMs && watch.last !== "refused";
    if (isOverdue) void this.#probeThroughOther(siloId, watch, "missed");
    const answer = await exchange.probe(siloId, setup.options.suspectAfterMs);
    if (typeof answer === "boolean") return watch.noteAnswer(answer, true, lifetime.now());
    if (watch.heardAt > sentAt) return;
    if (!isOverdue) return this.#probeThroughOther(siloId, watch, answer);
    if (answer === "refused") watch.last = answer;
  }

  async #probeThroughOther(siloId: string, watch: Watch, failure: "missed" | "refused"): Promise<void> {
    const { exchange, lifetime, table, setup } = this.#parts;
    const isFirstMiss = !watch.isFailing;
    watch.last = failure;
    // The sooner its heartbeat count is seen, the sooner its lease is known to have run out.
    if (isFirstMiss) this.#judgeIfNeeded();
    const others = peersIn(table.snapshot, setup.siloId).filter((id) => !this.#watches.get(id)?.isFailing);
    const other = others[Math.floor(setup.environment.random.next() * others.length)];
    if (other === undefined || other === siloId) return;
    const isLeased = await exchange.ask(other, "probe-for", siloId, 2 * this.#probeTimeoutMs);
    if (typeof isLeased !== "boolean") return;
    watch.noteAnswer(isLeased, false, lifetime.now());
    if (watch.isBehindBrokenLink) setup.peers.giveUpLink(siloId);
  }

  #evidence(): Evidence {
    const { lifetime, setup } = this.#parts;
    const sightings = this.#parts.sightings();
    const now = lifetime.now();
    const hasStalled =
      now - this.#lastTickAt > 2 * this.#probeTimeoutMs || now - this.#awakeSince < this.#probeTimeoutMs;
    const health = new Map<string, Health>();
    const reached = new Set<string>();
    for (const [id, watch] of this.#watches) {
      const seen = watch.health(now, sightings.get(id));
      // This silo's own stall can make another seem silent, but cannot stop that one's heartbeats.
      const isCertain = seen === "well" || seen === "gone" || sightings.get(id)?.isStale;
      health.set(id, hasStalled && !isCertain ? "doubtful" : seen);
      if (watch.isReached(now)) reached.add(id);
    }
    return { self: setup.siloId, health, reached, probers: new Set(this.#probers.keys()), sightings, now };
  }

  /** Nobody votes against a silo that answers but cannot dial, so it must go by itself. The smallest side goes first. */
  #resignation(snapshot: Snapshot, evidence: Evidence): Edit | undefined {
    const { siloId, options } = this.#parts.setup;
    const { now } = evidence;
    const share = losingShare(snapshot, evidence);
    const record = snapshot.rows.get(siloId)?.record;
    this.#losingSince = share === undefined ? undefined : (this.#losingSince ?? now);
    if (share === undefined || record === undefined) return undefined;
    if (now - (this.#losingSince ?? now) < 2 * share * options.suspectAfterMs) return undefined;
    return { siloId, record: evicted({ ...record, votes: [siloId] }, snapshot.version + 1, undefined, now) };
  }

  #judgeIfNeeded(): void {
    if (this.#isJudging) return;
    const { table, setup } = this.#parts;
    for (const [id, { isFailing, last }] of this.#watches) {
      const hasVoted = table.snapshot.rows.get(id)?.record.votes.includes(setup.siloId);
      if (isFailing || last === "unleased" || hasVoted) return void this.#judge();
    }
    this.#losingSince = undefined;
  }

  async #judge(): Promise<void> {
    const { table, setup } = this.#parts;
    this.#isJudging = true;
    try {
      await table.read();
      // Each round writes one row. What is left after a round for each watched silo waits for the next tick.
      for (let rounds = this.#watches.size, hasWritten = true; rounds > 0 && hasWritten; rounds--) {
        await table.change(setup.options.probeMs, (snapshot) => {
          const evidence = this.#evidence();
          const edit = nextVerdict(snapshot, evidence) ?? this.#resignation(snapshot, evidence);
          hasWritten = edit !== undefined;
          return edit;
        });
      }
    } catch (err) {
      setup.log.debug({ err }, "Could not record a verdict in the membership table");
    } finally {
      this.#isJudging = false;
    }
  }
}
