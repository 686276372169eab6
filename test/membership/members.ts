import { type Environment, silentLogger, withDeadline } from "@quern/core/environment";
import { parseOptions } from "@quern/core/option-parsing";
import type { MembershipStore } from "@quern/core/stores";
import { memory } from "@quern/providers/memory";
import { createMembership, type Membership, membershipOptions, type PeerLinks } from "@quern/silo/cluster/membership";
import { type SimulatedProcess, type StoreEffect, World } from "@quern/testing/world";

export interface Node {
  readonly id: string;
  readonly process: SimulatedProcess;
  readonly environment: Environment;
  readonly membership: Membership;
  readonly handlers: Map<string, (payload: unknown, from: string) => unknown>;
  eviction?: Error;
  /** Its own requests go nowhere, and it answers those of others. */
  cannotDial?: boolean;
  /** A firewall refuses connections to it. */
  refuses?: boolean;
}

/** Membership alone, with no grains, on the simulated world. */
export class Members {
  readonly world: World;
  readonly nodes: Node[] = [];
  /** Assign a new one to wipe the table. */
  backEnd = memory();
  requests = 0;

  constructor(seed = 1) {
    this.world = new World({ seed, latency: { minMs: 0.2, maxMs: 5 } });
  }

  static async of(count: number, seed = 1): Promise<Members> {
    const members = new Members(seed);
    await members.run(Promise.all(Array.from({ length: count }, (_, index) => members.start(`h${index}`))));
    await members.world.advance(1_000 + members.world.random.between(0, 1_000));
    return members;
  }

  run<T>(work: Promise<T>): Promise<T> {
    return this.world.driver.hurry(work);
  }

  /** Gives the time that passed until the condition held. */
  async until(condition: () => boolean, limitMs = 60_000): Promise<number> {
    const start = this.world.now;
    while (!condition()) {
      if (this.world.now - start > limitMs) throw new Error(`Not within ${limitMs} ms: ${condition.toString()}`);
      await this.run(this.world.sleep(20));
    }
    return this.world.now - start;
  }

  async start(host: string, options = {}): Promise<Node> {
    const node = await this.create(host, options);
    await node.membership.announce();
    await node.membership.activate();
    return node;
  }

  async create(host: string, options = {}): Promise<Node> {
    const { process, environment } = this.world.spawn(host);
    const opening = { roles: ["membership"] as const, ...environment, log: silentLogger };
    const current = async () => (await this.backEnd.open(opening)).membership as MembershipStore;
    const table: MembershipStore = {
      read: async (...args) => (await current()).read(...args),
      update: async (...args) => (await current()).update(...args),
      heartbeat: async (...args) => (await current()).heartbeat(...args),
    };
    const backEnd = { ...this.backEnd, open: async () => ({ membership: table, close: async () => {} }) };
    const opened = await this.world.stores.connect(process, backEnd).open(opening);
    const id = `${host}:1@${this.nodes.length}`;
    const handlers: Node["handlers"] = new Map();
    const request: PeerLinks["request"] = (to, endpoint, payload, timeoutMs) =>
      withDeadline(environment.livenessClock, timeoutMs, this.#request(node, to, endpoint, payload), () => LATE);
    const peers: PeerLinks = {
      handle: (endpoint, handler) => void handlers.set(endpoint, handler),
      request,
      requestDirectly: request,
      onLost: () => {},
      giveUpLink: () => {},
    };
    const membership = createMembership({
      store: opened.membership,
      clusterId: "c",
      siloId: id,
      address: `${host}:1`,
      profile: { grainTypes: { Cart: { version: 2 } }, metadata: { zone: host } },
      peers,
      hasClients: () => !node.refuses,
      environment,
      options: parseOptions("membership", membershipOptions, options),
      log: silentLogger,
      onEvicted: (error) => (node.eviction = error),
    });
    const node: Node = { id, process, environment, membership, handlers };
    this.nodes.push(node);
    return node;
  }

  isLeased({ membership }: Node): boolean {
    return membership.holdsLease();
  }

  /** Whether `node` would now take over the grains of `other`. */
  hasFenced({ membership }: Node, other: Node): boolean {
    const status = membership.view.members.get(other.id)?.status;
    return (status === "dead" || status === "left") && membership.fenced(other.id) === undefined;
  }

  cut(side: readonly Node[], otherSide: readonly Node[]): void {
    for (const a of side) {
      for (const b of otherSide) {
        this.world.links.cut(a.process.host, b.process.host);
        this.world.links.cut(b.process.host, a.process.host);
      }
    }
  }

  failTable(effect: StoreEffect, nodes?: readonly Node[], delayMs = 2_000) {
    return this.world.stores.faults.add({
      effect,
      delayMs,
      matches: ({ host, role }) => role !== undefined && (nodes?.some((node) => node.process.host === host) ?? true),
    });
  }

  #request(from: Node, toId: string, endpoint: string, payload: unknown): Promise<unknown> {
    this.requests++;
    const to = this.nodes[Number(toId.split("@")[1])] as Node;
    return new Promise((resolve, reject) => {
      if (from.cannotDial) return;
      if (to.process.state === "killed" || to.refuses) return this.#carry(to, from, () => reject(REFUSED));
      this.#carry(from, to, () => {
        new Promise((answer) => answer(to.handlers.get(endpoint)?.(payload, from.id))).then(
          (reply) => this.#carry(to, from, () => resolve(reply)),
          (error) => this.#carry(to, from, () => reject(error)),
        );
      });
    });
  }

  #carry(from: Node, to: Node, arrive: () => void): void {
    const { links } = this.world;
    const send = () => void to.process.deliver(links.tripMs(), arrive);
    if (!links.holds(from.process.host, to.process.host, send)) send();
  }
}

const LATE = new Error("No answer in time");
const REFUSED = Object.assign(new Error("Connection refused"), { code: "ECONNREFUSED" });
