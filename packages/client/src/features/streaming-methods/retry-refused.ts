import { backOffMs, sleep } from "@quern/core/environment";
import { isThrown, OverloadedError } from "@quern/core/errors";
import type { CallingHost } from "../../calling/calling-host/index.ts";

export interface RetryLimits {
  readonly forMs: number;
  /** Ends a pause early. The next attempt must heed it too. */
  readonly signal?: AbortSignal | undefined;
}

/** Repeats a cursor's call while a limit refuses it, here or on the silo: its reader could not take up the items again. */
export async function retryRefused(
  { environment: { clock, random }, caller }: CallingHost,
  { forMs, signal }: RetryLimits,
  attempt: () => Promise<unknown>,
): Promise<unknown> {
  const giveUpAt = clock.now() + forMs;
  for (let count = 0; ; count++) {
    try {
      return await attempt();
    } catch (error) {
      if (!isThrown(error, OverloadedError) || error.outcome !== "not-executed" || clock.now() >= giveUpAt) throw error;
      await caller.retrying(sleep(clock, backOffMs(random, count, 20, 1_000), signal).catch(() => {}));
    }
  }
}
