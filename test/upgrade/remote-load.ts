import { expect } from "vitest";
import { until } from "../hosts/until.ts";
import type { AppProcess } from "./app-process.ts";
import type { MixedCluster } from "./mixed-cluster.ts";

/** The silos that a kind of traffic went between. There is no `from` if it came straight from the client. */
interface Route {
  readonly kind: string;
  readonly from?: string;
  readonly to: string;
}

/** The test's handle on the load in a client's process, `app/load.js`. */
export class RemoteLoad {
  readonly #cluster: MixedCluster;
  readonly #client: AppProcess;
  readonly #mayFail: boolean;
  readonly #kinds = new Set<string>();

  constructor(cluster: MixedCluster, client: AppProcess, { mayFail = false } = {}) {
    this.#cluster = cluster;
    this.#client = client;
    this.#mayFail = mayFail;
  }

  /** By default, every kind in `app/traffic.js`. */
  async start(kinds?: readonly string[]): Promise<void> {
    for (const kind of kinds ?? (await this.#client.run<string[]>("kinds"))) {
      this.#kinds.add(kind);
      await this.#client.run("start", kind);
    }
  }

  /** Resolves once their calls have ended and taken effect. */
  async stop(kinds: readonly string[] = [...this.#kinds]): Promise<void> {
    for (const kind of kinds) this.#kinds.delete(kind);
    await this.#client.run("stop", kinds);
  }

  /** Waits until new traffic of each kind has reached every silo, and has gone each way between the builds. */
  async untilServedEverywhere(): Promise<void> {
    await this.#client.run("forgetRoutes");
    let missing: string[] = [];
    await until("the load is served everywhere", async () => {
      await this.#expectNoFailure();
      const routes = await this.#client.run<Route[]>("routes");
      missing = [...this.#kinds].flatMap((kind) => this.#missingRoutes(kind, routes));
      return missing.length === 0;
    }).catch((error: Error) => {
      error.message += `\nNot seen yet: ${missing.join("; ")}`;
      throw error;
    });
  }

  /** Stops, and compares what the client was told with what the database holds. */
  async expectEachEffectOnce(): Promise<void> {
    await this.stop();
    expect(await this.#client.run("audit")).toEqual([]);
    await this.#expectNoFailure();
  }

  async #expectNoFailure(): Promise<void> {
    if (!this.#mayFail) expect(await this.#client.run("failures")).toEqual([]);
  }

  #missingRoutes(kind: string, all: readonly Route[]): string[] {
    const cluster = this.#cluster;
    const routes = all.filter((route) => route.kind === kind);
    const wanted = cluster.silos.map(({ address }) => `to ${address}`);
    const isMixed = new Set(cluster.silos.map(({ process }) => process.build)).size > 1;
    if (isMixed && routes.some(({ from }) => from !== undefined))
      wanted.push("from released to current", "from current to released");
    const seen = routes.flatMap(({ from, to }) => [
      `to ${to}`,
      `from ${cluster.buildAt(from)} to ${cluster.buildAt(to)}`,
    ]);
    return wanted.filter((route) => !seen.includes(route)).map((route) => `${kind} ${route}`);
  }
}
