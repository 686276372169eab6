import { type ChildProcess, execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";
import { anyRunning, signalTree } from "./process-tree.ts";

const READY_LIMIT_MS = 90_000;

export type Command = readonly [program: string, ...args: string[]];

export interface Place {
  readonly port: number;
  /** Temporary, and removed by `stop()`. */
  readonly folder: string;
}

/** How to run a server from the binaries on this machine. */
export interface LocalRecipe {
  /** The account to run as when the tests run as root, for servers that refuse root. */
  readonly user?: string;
  /** For a server that leaves something behind outside its folder when it is killed outright. */
  readonly stopSignal?: NodeJS.Signals;
  /** Run once, before the first start. */
  prepare?(folder: string): Command;
  /** Stays in the foreground, and listens on 127.0.0.1 alone. */
  run(place: Place): Command;
  url(place: Place): string;
}

/** A server that this process started, and can therefore harm. */
export interface LocalServer {
  readonly url: string;
  readonly port: number;
  /** Ends it and removes its data. */
  stop(): Promise<void>;
  /** Kills all its processes outright, or ends them with that signal. The data stays. */
  crash(signal?: NodeJS.Signals): Promise<void>;
  /** Starts it again, on the same port and data, and waits until it answers. */
  start(): Promise<void>;
  /** Suspends all its processes: connections stay open and nothing answers. */
  freeze(): void;
  thaw(): void;
}

/** The path of a program, looked for in `folders`, the PATH and /usr/sbin. */
export function findProgram(name: string, folders: readonly string[] = []): string | undefined {
  const all = [...folders, ...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"];
  return all.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

export async function freePort(): Promise<number> {
  const listener = createServer().listen(0, "127.0.0.1");
  await once(listener, "listening");
  const { port } = listener.address() as AddressInfo;
  await new Promise((resolve) => listener.close(resolve));
  return port;
}

function accountOf(user: string | undefined): { uid: number; gid: number } | undefined {
  if (user === undefined || process.getuid?.() !== 0) return undefined;
  const id = (flag: string): number => Number(execFileSync("id", [flag, user], { encoding: "utf8" }));
  return { uid: id("-u"), gid: id("-g") };
}

/** Calls `probe` until it resolves. `whyHopeless` can end the wait early. */
export async function untilReady(probe: () => Promise<unknown>, whyHopeless?: () => string | undefined): Promise<void> {
  const deadline = performance.now() + READY_LIMIT_MS;
  for (;;) {
    try {
      await probe();
      return;
    } catch (cause) {
      const reason = whyHopeless?.() ?? (performance.now() > deadline ? "It did not answer in time." : undefined);
      if (reason !== undefined) throw new Error(`The test server did not start. ${reason}`, { cause });
      await delay(50);
    }
  }
}

export async function startLocalServer(
  recipe: LocalRecipe,
  probe: (url: string) => Promise<unknown>,
): Promise<LocalServer> {
  const folder = mkdtempSync(join(tmpdir(), "quern-server-"));
  const account = accountOf(recipe.user);
  if (account) chownSync(folder, account.uid, account.gid);
  const spawnOptions = { cwd: folder, ...account };
  let place: Place = { port: 0, folder };
  let child: ChildProcess | undefined;

  const signal = (name: NodeJS.Signals): number[] =>
    child?.pid !== undefined && child.exitCode === null && child.signalCode === null ? signalTree(child.pid, name) : [];

  async function start(): Promise<void> {
    const [program, ...args] = recipe.run(place);
    const started = spawn(program, args, { ...spawnOptions, stdio: ["ignore", "pipe", "pipe"] });
    child = started;
    let output = "";
    let ended = false;
    const keep = (chunk: unknown): void => {
      output = (output + String(chunk)).slice(-4000);
    };
    started.stdout.on("data", keep);
    started.stderr.on("data", keep);
    started.on("error", keep).on("close", () => {
      ended = true;
    });
    await untilReady(
      () => probe(recipe.url(place)),
      () => (ended ? `It ended with this output:\n${output}` : undefined),
    );
  }

  async function crash(name: NodeJS.Signals = "SIGKILL"): Promise<void> {
    const pids = signal(name);
    if (child === undefined || pids.length === 0) return;
    // Signalling has left it suspended.
    child.kill("SIGCONT");
    await once(child, "exit");
    while (anyRunning(pids)) await delay(20);
  }

  const removeFolder = (): void => rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  const abandon = (): void => {
    signal("SIGKILL");
    removeFolder();
  };
  process.once("exit", abandon);

  async function stop(): Promise<void> {
    if (child && recipe.stopSignal && signal("SIGCONT").length > 0 && child.kill(recipe.stopSignal)) {
      await once(child, "exit", { signal: AbortSignal.timeout(10_000) }).catch(() => {});
    }
    await crash();
    removeFolder();
    process.off("exit", abandon);
  }

  try {
    if (recipe.prepare) {
      const [program, ...args] = recipe.prepare(folder);
      await promisify(execFile)(program, args, spawnOptions);
    }
    // Chosen last, to leave others the least time to take it.
    place = { port: await freePort(), folder };
    await start();
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    url: recipe.url(place),
    port: place.port,
    stop,
    crash,
    start,
    freeze: () => void signal("SIGSTOP"),
    thaw: () => void signal("SIGCONT"),
  };
}
