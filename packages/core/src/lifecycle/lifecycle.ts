import { type Clock, guardedAbortController, type Logger, settlesWithin, withDeadline } from "../environment/index.ts";
import { isThrown, messageOf, QuernError, StartupError } from "../errors/index.ts";

export const STAGES = ["providers", "network", "runtime", "application", "cluster", "active"] as const;

/**
 * The steps of a start, in order; a stop takes them in reverse. "application" runs before the silo takes calls and
 * stops after its grains have. "active" runs once it has joined the cluster, and may call grains.
 */
export type LifecycleStage = (typeof STAGES)[number];

/** Something that starts and stops with a silo. */
export interface LifecycleParticipant {
  readonly name: string;
  /** Default "application". */
  readonly stage?: LifecycleStage;
  /** The signal aborts if the start runs out of time. */
  start?(signal: AbortSignal): unknown;
  /** Runs only if `start` succeeded. The signal aborts if the stop runs out of time. */
  stop?(signal: AbortSignal): unknown;
}

export interface LifecycleOptions {
  readonly clock: Clock;
  readonly log: Logger;
  /** For each participant. */
  readonly startTimeoutMs: number;
  readonly stopTimeoutMs: number;
}

/** Starts participants one at a time, by stage and then in the order added, and stops them in reverse. */
export class Lifecycle {
  readonly #options: LifecycleOptions;
  readonly #participants: LifecycleParticipant[] = [];
  readonly #started: LifecycleParticipant[] = [];
  #stopping: Promise<void> | undefined;

  constructor(options: LifecycleOptions) {
    this.#options = options;
  }

  /** A participant may add others while it starts, to its own stage or a later one. */
  add(participant: LifecycleParticipant): void {
    this.#participants.push(participant);
  }

  /** If a participant fails, those that had started are stopped before this rejects. */
  async start(): Promise<void> {
    for (const stage of STAGES) {
      for (const participant of this.#participants) {
        if ((participant.stage ?? "application") !== stage) continue;
        try {
          await this.#startOne(participant);
        } catch (cause) {
          await this.stop();
          if (isThrown(cause, QuernError)) throw cause;
          throw new StartupError(`"${participant.name}" failed to start: ${messageOf(cause)}`, { cause });
        }
      }
    }
  }

  /** Never rejects: a participant that fails or hangs is logged, and the rest still stop. */
  stop(): Promise<void> {
    this.#stopping ??= (async (): Promise<void> => {
      for (const participant of this.#started.toReversed()) await this.#stopOne(participant);
    })();
    return this.#stopping;
  }

  #controllerFor({ name }: LifecycleParticipant): AbortController {
    return guardedAbortController((err) =>
      this.#options.log.error({ err, participant: name }, "An abort listener failed"),
    );
  }

  async #startOne(participant: LifecycleParticipant): Promise<void> {
    const { clock, startTimeoutMs } = this.#options;
    const overdue = this.#controllerFor(participant);
    const starting = (async (): Promise<unknown> => participant.start?.(overdue.signal))();
    await withDeadline(clock, startTimeoutMs, starting, () => {
      overdue.abort();
      // It may yet succeed, and would then hold what it opened for ever.
      starting.then(
        () => this.#stopOne(participant),
        () => {},
      );
      return new StartupError(
        `"${participant.name}" did not start within ${startTimeoutMs} ms. Check what it waits for, or raise startTimeoutMs.`,
      );
    });
    if (this.#stopping === undefined) return void this.#started.push(participant);
    await this.#stopOne(participant);
    throw new StartupError(`The start was cut short by a stop, during "${participant.name}".`);
  }

  async #stopOne(participant: LifecycleParticipant): Promise<void> {
    if (participant.stop === undefined) return;
    const { clock, log, stopTimeoutMs } = this.#options;
    const overdue = this.#controllerFor(participant);
    const stopping = (async (): Promise<unknown> => participant.stop?.(overdue.signal))().catch((err: unknown) =>
      log.error({ err, participant: participant.name }, "A lifecycle participant failed to stop"),
    );
    if (await settlesWithin(clock, stopTimeoutMs, stopping)) return;
    overdue.abort();
    log.error({ participant: participant.name, stopTimeoutMs }, "A lifecycle participant did not stop in time");
  }
}
