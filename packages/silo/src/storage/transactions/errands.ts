import { inScope } from "@quern/core/calls";
import { backOffMs, type Clock, type Random, settlesWithin, sleep, type Timer } from "@quern/core/environment";

interface ErrandNeeds {
  readonly clock: Clock;
  readonly random: Random;
}

/** With its pauses, that is some ten seconds: longer than it takes to replace a silo. */
const REPORT_AT_ATTEMPT = 7;
const UNDER_WAY_PATIENCE_MS = 2_000;

/** What a transactional state does in the background to settle its transactions. */
export class Errands {
  readonly #needs: ErrandNeeds;
  readonly #report: (error: unknown) => void;
  readonly #stopping = new AbortController();
  readonly #due = new Set<Timer>();
  readonly #attempts = new Set<Promise<boolean>>();

  /** `report` hears once of an errand that keeps failing. */
  constructor(needs: ErrandNeeds, report: (error: unknown) => void) {
    this.#needs = needs;
    this.#report = report;
  }

  get isStopped(): boolean {
    return this.#stopping.signal.aborted;
  }

  /** Runs an errand after a delay. Most turn out not to be needed, so it gives the function that calls it off. */
  runLater(delayMs: number, attempt: () => Promise<boolean>): () => void {
    const start = (): void => {
      this.#due.delete(timer);
      this.run(attempt);
    };
    const timer = inScope(undefined, () => this.#needs.clock.setTimer(delayMs, start));
    if (this.isStopped) timer.cancel();
    else this.#due.add(timer);
    return () => {
      this.#due.delete(timer);
      timer.cancel();
    };
  }

  /** Repeats `attempt` until it gives true, or the activation ends. */
  run(attempt: () => Promise<boolean>): void {
    const { clock, random } = this.#needs;
    const { signal } = this.#stopping;
    void inScope(undefined, async () => {
      for (let count = 0, failures = 0; !signal.aborted; count++) {
        const attempting = attempt();
        this.#attempts.add(attempting);
        try {
          if (await attempting) return;
        } catch (error) {
          if (++failures === REPORT_AT_ATTEMPT) this.#report(error);
        } finally {
          this.#attempts.delete(attempting);
        }
        await sleep(clock, backOffMs(random, count, 200, 5_000), signal);
      }
    });
  }

  /** Waits a short while for the attempts that are running, and then for the write that they leave behind. */
  async underWay(lastWrite: () => Promise<void>): Promise<void> {
    const { clock } = this.#needs;
    await settlesWithin(clock, UNDER_WAY_PATIENCE_MS, Promise.allSettled(this.#attempts));
    // The store has a deadline of its own.
    await lastWrite().catch(() => {});
    // The steps that waited for that write are answered first.
    await sleep(clock, 0);
  }

  stop(): void {
    this.#stopping.abort();
    for (const timer of this.#due) timer.cancel();
  }
}
