import type { CallChain, CallHeaders } from "@quern/core/calls";
import { type Deferred, deferred } from "@quern/core/environment";
import { contextOf } from "./call-turn.ts";
import { type Access, Turn } from "./turn.ts";

/** Work that the runtime starts on an activation, such as a hook or a timer's tick. */
export interface Job {
  /** Starts with "$". */
  readonly name: string;
  readonly access: Access;
  readonly keepsAlive: boolean;
  /** It waits even in a full mailbox. Its source must have only one such job at a time. */
  readonly isExempt?: boolean;
  readonly chain?: CallChain | undefined;
  readonly headers?: CallHeaders | undefined;
  run(turn: Turn): unknown;
}

export class JobTurn extends Turn {
  readonly #job: Job;
  readonly #outcome: Deferred<unknown> = deferred();

  constructor(job: Job) {
    super(job.access);
    this.#job = job;
    this.headers = job.headers;
  }

  get done(): Promise<unknown> {
    return this.#outcome.promise;
  }

  get name(): string {
    return this.#job.name;
  }

  get chain(): CallChain | undefined {
    return this.#job.chain;
  }

  get keepsAlive(): boolean {
    return this.#job.keepsAlive;
  }

  override get isCounted(): boolean {
    return this.#job.isExempt !== true;
  }

  override claimExemption(): boolean {
    return this.#job.isExempt === true;
  }

  run(): unknown {
    this.context = contextOf(this.headers, this.host.site);
    return this.#job.run(this);
  }

  succeed(value: unknown): void {
    this.#outcome.resolve(value);
  }

  fail(error: unknown): void {
    this.#outcome.reject(error);
  }
}
