import { type Deferred, deferred } from "@quern/core/environment";
import { SiloUnavailableError } from "@quern/core/errors";
import type { MembershipChange, MembershipEntry } from "@quern/core/stores";
import type { Fences } from "./fences.ts";
import type { Lifetime } from "./lifetime.ts";
import type { MembershipSetup } from "./membership.ts";
import { peersIn } from "./rows.ts";
import type { Table } from "./table.ts";

/** What silos ask each other, and the answers. */
interface Questions {
  /** Answers whether it has a lease. */
  probe(hasClients: true | null): boolean;
  /** Answers what its own probe of that silo gave, or null if that failed. */
  "probe-for"(siloId: string): boolean | null;
  grant(body: null): boolean;
  /** Answers once its view has the asker's version. */
  hello(body: null): null;
  rows(body: null): readonly MembershipEntry[];
}

type Body<Name extends keyof Questions> = Parameters<Questions[Name]>[0];
type Answer<Name extends keyof Questions> = ReturnType<Questions[Name]>;

/** Every message carries its sender's version and `fencedThrough`, so that news also spreads with the probes. */
type Envelope<Content> = readonly [version: number, fencedThrough: number, content: Content];

interface Letter<Content> {
  readonly version: number;
  readonly fencedThrough: number;
  readonly content: Content;
}

function unseal<Content>(payload: unknown): Letter<Content> {
  const [version, fencedThrough, content] = payload as Envelope<Content>;
  return { version, fencedThrough, content };
}

const CHANGED = "membership.changed";
const TESTS_THE_LINK = new Set<keyof Questions>(["probe", "probe-for"]);

function isRefusal(error: unknown): boolean {
  return error instanceof Error && (Reflect.get(error, "code") === "ECONNREFUSED" || isRefusal(error.cause));
}

/** Membership's traffic between silos, and catching up on the versions that it mentions. */
export class Exchange {
  readonly #setup: MembershipSetup;
  readonly #lifetime: Lifetime;
  readonly #table: Table;
  readonly #fences: Fences;
  readonly #awaited = new Map<number, { readonly reached: Deferred<void>; readonly sources: Set<string> }>();

  constructor(setup: MembershipSetup, lifetime: Lifetime, table: Table, fences: Fences) {
    this.#setup = setup;
    this.#lifetime = lifetime;
    this.#table = table;
    this.#fences = fences;
    setup.peers.handle(CHANGED, (payload, from) => {
      const letter = unseal<MembershipChange>(payload);
      const { version, content: change } = letter;
      if (table.snapshot.rows.has(from) || change.put.siloId === from) table.apply(version, change);
      this.#open(letter, from);
      return null;
    });
    setup.peers.handle("membership.rows", () => this.#seal(table.entries()));
    this.answer("hello", async (_, from, version) => {
      await this.catchUp(version, from);
      if (!table.snapshot.rows.has(from)) throw new SiloUnavailableError(`${from} is not in this silo's table.`);
      return null;
    });
  }

  answer<Name extends keyof Questions>(
    name: Name,
    respond: (body: Body<Name>, from: string, version: number) => Answer<Name> | Promise<Answer<Name>>,
  ): void {
    this.#setup.peers.handle(`membership.${name}`, (payload, from) => {
      if (this.#lifetime.isOver) throw new SiloUnavailableError(`${this.#setup.siloId} has stopped.`);
      const letter = unseal<Body<Name>>(payload);
      const answer = respond(this.#open(letter, from), from, letter.version);
      return answer instanceof Promise ? answer.then((late) => this.#seal(late)) : this.#seal(answer);
    });
  }

  /** Gives undefined if there is no answer in time. */
  ask<Name extends keyof Questions>(
    siloId: string,
    name: Name,
    body: Body<Name>,
    timeoutMs: number,
  ): Promise<Answer<Name> | undefined> {
    return this.#ask(siloId, name, body, timeoutMs).catch(() => undefined);
  }

  /** Gives whether that silo has a lease, or else how the probe failed. */
  probe(siloId: string, timeoutMs: number): Promise<boolean | "missed" | "refused"> {
    return this.#ask(siloId, "probe", this.#setup.hasClients() || null, timeoutMs).catch((error) =>
      isRefusal(error) ? "refused" : "missed",
    );
  }

  /** Sends the change itself, so that those who are up to date need not all read the table. */
  async gossip(version: number, change: MembershipChange, skip: (siloId: string) => boolean): Promise<void> {
    const { peers, siloId, options } = this.#setup;
    const envelope: Envelope<MembershipChange> = [version, this.#fences.fencedThrough, change];
    const hearers = peersIn(this.#table.snapshot, siloId).filter((id) => !skip(id));
    await Promise.allSettled(hearers.map(async (id) => peers.request(id, CHANGED, envelope, options.probeMs)));
  }

  catchUp(version: number, from?: string): Promise<void> {
    if (version <= this.#table.snapshot.version) return Promise.resolve();
    const joined = this.#awaited.get(version);
    const awaited = joined ?? { reached: deferred(), sources: new Set<string>() };
    if (from !== undefined) awaited.sources.add(from);
    if (joined === undefined) {
      this.#awaited.set(version, awaited);
      void this.#pursue(version, awaited.sources)
        .then(awaited.reached.resolve, awaited.reached.reject)
        .then(() => this.#awaited.delete(version));
    }
    return awaited.reached.promise;
  }

  noteSnapshot(): void {
    for (const [version, { reached }] of this.#awaited) if (version <= this.#table.snapshot.version) reached.resolve();
  }

  async #ask<Name extends keyof Questions>(
    siloId: string,
    name: Name,
    body: Body<Name>,
    timeoutMs: number,
  ): Promise<Answer<Name>> {
    if (this.#lifetime.isOver) throw new SiloUnavailableError(`${this.#setup.siloId} has stopped.`);
    const send = TESTS_THE_LINK.has(name) ? "requestDirectly" : "request";
    const reply = await this.#setup.peers[send](siloId, `membership.${name}`, this.#seal(body), timeoutMs);
    const letter = unseal<Answer<Name>>(reply);
    if (name === "rows") this.#table.adopt(letter.version, letter.content as Answer<"rows">);
    return this.#open(letter, siloId);
  }

  async #pursue(version: number, sources: ReadonlySet<string>): Promise<void> {
    const { tableTimeoutMs, probeMs } = this.#setup.options;
    const giveUpAt = this.#lifetime.now() + tableTimeoutMs;
    for (let round = 0; this.#table.snapshot.version < version; round++) {
      if (this.#lifetime.now() >= giveUpAt) {
        throw new SiloUnavailableError(`Neither the membership table nor a peer gave version ${version} in time.`);
      }
      this.#table.readInBackground();
      // The table goes first, or one silo could be asked for all its rows by all the others at once.
      const source = [...sources][round % sources.size];
      if (round > 0 && source !== undefined) void this.ask(source, "rows", null, 2 * probeMs);
      await this.#lifetime.sleep(Math.min(probeMs, (probeMs / 10) * 2 ** round));
    }
  }

  #seal<Content>(content: Content): Envelope<Content> {
    return [this.#table.snapshot.version, this.#fences.fencedThrough, content];
  }

  #open<Content>({ version, fencedThrough, content }: Letter<Content>, from: string): Content {
    const table = this.#table;
    // A stranger may be a survivor of a wiped table, whose numbers mean nothing in this one.
    if (!table.snapshot.rows.has(from)) return content;
    this.#fences.noteFencedThrough(fencedThrough);
    if (version > table.snapshot.version) {
      table.latestVersion = Math.max(table.latestVersion, version);
      this.catchUp(version, from).catch((err: unknown) => this.#setup.log.debug({ err }, "The view is behind"));
    }
    return content;
  }
}
