import { type CallOrigin, isFromClient } from "@quern/client/transport/links";
import { CallTurn } from "./call-turn.ts";
import type { Site } from "./site.ts";
import type { Turn } from "./turn.ts";

/** Tells a waiting call's caller which turn it waits for. */
export function tellCaller({ origin, call, isOneWay }: CallTurn, blocker: Turn): void {
  const { clock, settings } = blocker.host.site;
  if (isOneWay || (settings.hideErrorDetails && isFromClient(origin, call))) return;
  const now = clock.now();
  origin.tellHeldUp({ id: call.id, turn: blocker.label, forMs: Math.round(now - (blocker.sighting?.since ?? now)) });
}

/** The same for a whole queue. A caller's last call stands for its earlier ones, but a gateway has many callers. */
export function tellCallers(first: Turn | undefined, blocker: Turn): void {
  const lastCalls = new Map<CallOrigin, CallTurn>();
  for (let turn = first; turn !== undefined; turn = turn.next) {
    if (!(turn instanceof CallTurn) || turn.isOneWay) continue;
    if (turn.call.headers?.relayed === true) tellCaller(turn, blocker);
    else lastCalls.set(turn.origin, turn);
  }
  for (const turn of lastCalls.values()) tellCaller(turn, blocker);
}

/** Drops the one-way calls of a queue that have waited too long, and gives the time at which the next will have. */
export function expireOneWayCalls(first: Turn | undefined, site: Site, now: number): number {
  const expired: CallTurn[] = [];
  let nextAt = Number.POSITIVE_INFINITY;
  for (let turn = first; turn !== undefined; turn = turn.next) {
    if (!(turn instanceof CallTurn) || !turn.isOneWay) continue;
    turn.expiresAt ??= now + (turn.timeoutMs ?? site.settings.callTimeoutMs);
    if (turn.expiresAt <= now) expired.push(turn);
    else nextAt = Math.min(nextAt, turn.expiresAt);
  }
  // The latest first, so that dropping one does not let the next one start.
  for (const turn of expired.reverse()) {
    if (turn.queue === undefined) continue;
    turn.queue.remove(turn);
    site.oneWayExpiry.expire(turn.origin, turn.call);
  }
  return nextAt;
}
