import { type ChildProcess, fork } from "node:child_process";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { until } from "../hosts/until.ts";
import { appFolder, type Build } from "./builds.ts";

interface Reply {
  readonly id: number;
  readonly value?: unknown;
  readonly error?: string;
}

/** One of the application's programs, running on one build. `app/commands.js` is the other end. */
export class AppProcess {
  readonly build: Build;
  readonly #child: ChildProcess;
  readonly #replies = new Map<number, Reply>();
  #lastId = 0;
  #ending: number | string | undefined;

  constructor(build: Build, program: "silo.js" | "client.js", log: (line: string) => void) {
    this.build = build;
    // Without the test runner's flags, which would resolve the packages to their source.
    this.#child = fork(join(build.root, appFolder, program), { cwd: build.root, execArgv: [], silent: true });
    const note = (line: string): void => log(`${build.name} ${program} ${this.#child.pid}: ${line}`);
    for (const input of [this.#child.stdout!, this.#child.stderr!]) createInterface({ input }).on("line", note);
    this.#child.on("error", (error) => note(String(error)));
    this.#child.on("message", (reply: Reply) => this.#replies.set(reply.id, reply));
    this.#child.on("close", (code, signal) => {
      this.#ending = signal ?? code!;
      note(`The process ended with ${this.#ending}.`);
    });
  }

  get isRunning(): boolean {
    return this.#ending === undefined;
  }

  async run<Result = void>(command: string, ...args: unknown[]): Promise<Result> {
    const id = ++this.#lastId;
    this.#child.send({ id, command, args });
    await until(`"${command}" is answered`, () => this.#replies.has(id) || !this.isRunning, 5);
    const { value, error } = this.#replies.get(id) ?? { error: `The process ended with ${this.#ending}.` };
    if (error !== undefined) throw new Error(`"${command}" failed on the ${this.build.name} build: ${error}`);
    return value as Result;
  }

  /** Gives the exit code, or the signal that ended the process. */
  async endWith(signal: "SIGTERM" | "SIGKILL"): Promise<number | string | undefined> {
    this.#child.kill(signal);
    await until(`the process has ended after ${signal}`, () => !this.isRunning);
    return this.#ending;
  }
}
