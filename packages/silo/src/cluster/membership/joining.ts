import { backOffMs } from "@quern/core/environment";
import { StartupError } from "@quern/core/errors";
import type { Exchange } from "./exchange.ts";
import type { Fences } from "./fences.ts";
import type { Lifetime } from "./lifetime.ts";
import type { MembershipSetup } from "./membership.ts";
import { peersIn, type Snapshot } from "./rows.ts";
import type { Sightings } from "./sightings.ts";
import type { Edit, Table } from "./table.ts";
import { evicted } from "./verdicts.ts";

export interface JoiningParts {
  readonly setup: MembershipSetup;
  readonly lifetime: Lifetime;
  readonly table: Table;
  readonly exchange: Exchange;
  readonly fences: Fences;
  readonly sightings: () => Sightings;
  readonly isLeased: () => boolean;
  /** Starts the heartbeats and the probes. */
  readonly begin: () => Promise<void>;
}

/** Takes a new silo to the point where it may become active. */
export class Joining {
  /** The earlier silos that have neither answered nor ended. */
  readonly unreached: Set<string> = new Set();
  readonly #parts: JoiningParts;

  constructor(parts: JoiningParts) {
    this.#parts = parts;
  }

  async join(): Promise<void> {
    const { setup, lifetime, table, begin } = this.#parts;
    const { siloId, address, profile, options } = setup;
    const giveUpAt = lifetime.now() + options.joinTimeoutMs;
    const leftMs = (): number => Math.ceil(giveUpAt - lifetime.now());
    // A failure here is met again, and retried, by the change below.
    await table.read().catch(() => {});
    const record = { ...profile, address, status: "joining", leaseMs: options.leaseMs, votes: [] } as const;
    await table.change(leftMs(), ({ rows }) => (rows.has(siloId) ? undefined : { siloId, record }));
    for (const id of peersIn(table.snapshot, siloId)) {
      // This silo holds the address, so an earlier one on it cannot be running.
      if (table.snapshot.rows.get(id)?.record.address === address) await table.change(leftMs(), this.#evictionOf(id));
      else this.unreached.add(id);
    }
    await begin();
    await this.#reachPeers(giveUpAt);
    await this.#letSurvivorsRecover(leftMs());
  }

  #evictionOf(siloId: string): (snapshot: Snapshot) => Edit | undefined {
    const { setup, lifetime, sightings } = this.#parts;
    return ({ version, rows }) => {
      const row = rows.get(siloId);
      if (row === undefined || row.entry.ended) return undefined;
      const record = { ...row.record, votes: [setup.siloId] };
      return { siloId, record: evicted(record, version + 1, sightings().get(siloId), lifetime.now()) };
    };
  }

  /** Ends when each earlier silo has answered or ended. One that knows of this silo gets no lease behind its back. */
  async #reachPeers(giveUpAt: number): Promise<void> {
    const { setup, lifetime, table, exchange, fences, isLeased } = this.#parts;
    const { options, environment } = setup;
    const { unreached } = this;
    const asking = new Set<string>();
    let knownSince = lifetime.now();
    const greet = async (id: string): Promise<void> => {
      asking.add(id);
      const answer = await exchange.ask(id, "hello", null, options.tableTimeoutMs);
      asking.delete(id);
      if (answer !== undefined && unreached.delete(id)) knownSince = lifetime.now();
    };
    for (let round = 0; ; round++) {
      for (const id of unreached) if (table.snapshot.rows.get(id)?.entry.ended !== false) unreached.delete(id);
      if (unreached.size === 0 && isLeased()) return fences.noteKnownSince(knownSince);
      if (lifetime.now() >= giveUpAt) throw this.#failure();
      const pause = lifetime.sleep(backOffMs(environment.random, round, 20, options.probeMs / 2));
      const greetings = [...unreached].filter((id) => !asking.has(id)).map(greet);
      const allAnswered = Promise.all(greetings).then(() =>
        greetings.length > 0 && unreached.size === 0 ? undefined : pause,
      );
      await Promise.race([pause, allAnswered]);
    }
  }

  /**
   * A lost silo's slots stay closed until its lease has run out. A silo in a crash loop would take them over while they
   * are closed, and die with a lease of its own, for ever.
   */
  async #letSurvivorsRecover(limitMs: number): Promise<void> {
    const { setup, lifetime, table, fences } = this.#parts;
    const standing = fences.standing();
    const hasSurvivors = [...table.snapshot.rows.values()].some(({ record }) => record.status === "active");
    if (standing.length === 0 || !hasSurvivors) return;
    await Promise.race([Promise.all(standing), lifetime.sleep(limitMs)]);
    await lifetime.sleep(2 * setup.options.probeMs);
  }

  #failure(): StartupError {
    const { clusterId, options } = this.#parts.setup;
    const cause =
      this.unreached.size === 0
        ? "the membership table takes no heartbeat. Check the clustering back end"
        : `it cannot reach ${[...this.unreached].join(", ")}. Check that silos can connect to each other's addresses`;
    return new StartupError(`This silo could not join "${clusterId}" within ${options.joinTimeoutMs} ms: ${cause}.`);
  }
}
