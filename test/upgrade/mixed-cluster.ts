import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, sep } from "node:path";
import type { SiloOptions } from "quern/silo";
import { expect, onTestFailed, onTestFinished } from "vitest";
import { AppProcess } from "./app-process.ts";
import type { Build } from "./builds.ts";

export interface RunningSilo {
  readonly address: string;
  readonly process: AppProcess;
}

/** Silo and client processes of any builds, on one SQLite file. It lasts as long as the test that makes it. */
export class MixedCluster {
  readonly #folder = mkdtempSync(join(tmpdir(), "quern-upgrade-"));
  readonly #processes: AppProcess[] = [];
  readonly #silos: RunningSilo[] = [];
  readonly #log: string[] = [];
  readonly #siloOptions: SiloOptions;

  constructor(siloOptions: SiloOptions = {}) {
    this.#siloOptions = siloOptions;
    onTestFailed(() => console.error(this.#log.slice(-200).join("\n")));
    onTestFinished(async () => {
      await Promise.all(this.#processes.map((process) => process.endWith("SIGKILL")));
      rmSync(this.#folder, { recursive: true, force: true });
    });
  }

  get silos(): RunningSilo[] {
    return this.#silos.filter(({ process }) => process.isRunning);
  }

  /** The build of the running silo at this address. */
  buildAt(address: string | undefined): Build["name"] | undefined {
    return this.silos.find((silo) => silo.address === address)?.process.build.name;
  }

  async addSilo(build: Build): Promise<RunningSilo> {
    const process = this.#launch(build, "silo.js");
    const address = await process.run<string>("start", join(this.#folder, "cluster.db"), this.#siloOptions);
    const silo = { process, address };
    await expectOwnCode(process, "@quern/silo");
    this.#silos.push(silo);
    return silo;
  }

  /** It is told only of the silos that run now, and has to learn of later ones. */
  async addClient(build: Build): Promise<AppProcess> {
    const process = this.#launch(build, "client.js");
    const gateways = this.silos.map(({ address }) => address);
    await process.run("connect", gateways);
    await expectOwnCode(process, "@quern/client");
    return process;
  }

  #launch(build: Build, program: "silo.js" | "client.js"): AppProcess {
    const process = new AppProcess(build, program, (line) => this.#log.push(`${new Date().toISOString()} ${line}`));
    this.#processes.push(process);
    return process;
  }
}

/** One wrong link would have the test upgrade the current code to itself, and pass. */
async function expectOwnCode(process: AppProcess, workspace: string): Promise<void> {
  const { files, entry } = await process.run<{ files: string[]; entry: string }>("loadedCode", workspace);
  const firstParty = files.filter((file) => !file.includes(`${sep}node_modules${sep}`));
  expect(firstParty).toContain(entry);
  expect(firstParty.filter((file) => !file.startsWith(process.build.root + sep))).toEqual([]);
}
