import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { nodeProgram, type System } from "./scenario.ts";

const peerFolder = (name: string): string => fileURLToPath(new URL(`../peers/${name}/`, import.meta.url));

/** Installs a peer the first time that it is asked about, and says why if that fails. */
function installer(folder: string, program: string, ...args: string[]): () => string | undefined {
  let outcome: { why: string | undefined } | undefined;
  const install = (): string | undefined => {
    const env = { ...process.env, DOTNET_CLI_TELEMETRY_OPTOUT: "1" };
    const { error, status } = spawnSync(program, args, { cwd: peerFolder(folder), env, stdio: "ignore" });
    if (error !== undefined) return `${program} is not installed`;
    return status === 0 ? undefined : `"${program} ${args.join(" ")}" failed in bench/peers/${folder}`;
  };
  return () => (outcome ??= { why: install() }).why;
}

const buildOrleans = installer("orleans", "dotnet", "build", "-c", "Release", "--disable-build-servers");
const installNodePeers = installer("node", "npm", "install", "--no-package-lock", "--ignore-scripts", "--no-audit");

export function quern(program: string, ...args: string[]): System {
  return { name: "quern", command: nodeProgram(`quern/${program}.ts`, ...args) };
}

/** The same program in another built checkout, such as a release's. */
export function baseline(program: string, ...args: string[]): System {
  const checkout = process.env.BENCH_BASELINE;
  const file = resolve(checkout ?? "", `bench/systems/quern/${program}.ts`);
  return {
    name: "baseline",
    command: nodeProgram(pathToFileURL(file), ...args),
    whyUnavailable: () => (checkout && existsSync(file) ? undefined : "BENCH_BASELINE does not name a built checkout"),
  };
}

export function bare(program: string, ...args: string[]): System {
  return { name: "bare", command: nodeProgram(`bare/${program}.ts`, ...args) };
}

/** Each scenario names the garbage collector that serves Orleans best in it. BENCH_ORLEANS_GC tries the other. */
export function orleans(mode: string, collector: "server" | "workstation"): System {
  const isServer = (process.env.BENCH_ORLEANS_GC ?? collector) === "server";
  return {
    name: "orleans",
    command: ["dotnet", `${peerFolder("orleans")}bin/Release/net10.0/Peer.dll`, mode],
    variables: { DOTNET_gcServer: isServer ? "1" : "0", DOTNET_GCDynamicAdaptationMode: "0" },
    whyUnavailable: buildOrleans,
  };
}

export function nodePeers(mode: string): System[] {
  return ["moleculer", "effect"].map((name) => ({
    name,
    command: nodeProgram(`../peers/node/${name}.ts`, mode),
    whyUnavailable: installNodePeers,
  }));
}
