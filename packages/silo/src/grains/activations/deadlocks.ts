import type { Timer } from "@quern/core/environment";
import { DeadlockError } from "@quern/core/errors";
import type { ChainLink } from "./site.ts";
import type { Turn } from "./turn.ts";

/** The pending calls by which running turns of its own activation are waiting for this turn. */
export function linksAwaiting({ chain, host }: Turn): ChainLink[] {
  if (chain === undefined) return [];
  return host.site.chains.ownLinks(chain).filter(({ turn }) => turn?.isRunning && (turn as Turn).host === host);
}

/** Fails the turn if, after the grace period, it is still queued behind a turn that is waiting for it. */
export function watchForDeadlock(turn: Turn): Timer {
  const { clock, settings, chains } = turn.host.site;
  const { host, queue } = turn;
  const blockingLink = (): ChainLink | undefined =>
    turn.queue === queue && turn.host === host
      ? linksAwaiting(turn).find((link) => (link.turn as Turn).access !== "free")
      : undefined;
  const check = async (): Promise<void> => {
    const link = blockingLink();
    if (link === undefined) return;
    const names = await chains.nameFrom(link, turn.chain ?? []);
    if (blockingLink() === undefined) return;
    queue?.remove(turn);
    const cycle = [(link.turn as Turn).label, ...names.slice(0, -1), turn.label].join(" -> ");
    turn.fail(
      new DeadlockError(
        `Deadlock: ${cycle}. The last call waits for the first turn, which waits for it. Wrap the first call in ` +
          `allowCallChainReentrancy, or make the method alwaysInterleave or one-way.`,
      ),
    );
  };
  return clock.setTimer(settings.deadlockGraceMs, () => void check());
}
