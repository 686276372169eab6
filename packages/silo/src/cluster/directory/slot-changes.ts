import { RING_SLOTS } from "@quern/client/calling/routing";
import type { RingChange } from "./cluster-ring.ts";

/** The table keeps this many ended silos, so a longer gap between views can hide one. */
const LONGEST_KNOWN_GAP = 16;

/** Whether a silo may have come and gone in the views that were skipped, and owned any slot meanwhile. */
function mayHaveMissedAnOwner({ view, viewBefore }: RingChange): boolean {
  if (view.version - viewBefore.version > LONGEST_KNOWN_GAP) return true;
  return [...view.members.values()].some(
    ({ status, activeSince = 0 }) => status !== "active" && activeSince > viewBefore.version,
  );
}

/** The slots whose entries this silo must drop, and those that it must recover before it answers for them. */
export function slotChanges(change: RingChange, self: string): { lost: number[]; gained: number[] } {
  const { ring, ringBefore } = change;
  const isUnbroken = !mayHaveMissedAnOwner(change);
  const lost: number[] = [];
  const gained: number[] = [];
  if (isUnbroken && ring === ringBefore) return { lost, gained };
  const [mayOwn, mayHaveOwned] = [ring.siloIds.includes(self), ringBefore.siloIds.includes(self)];
  for (let slot = 0; slot < RING_SLOTS; slot++) {
    const owns = mayOwn && ring.ownerOf(slot) === self;
    const owned = mayHaveOwned && ringBefore.ownerOf(slot) === self;
    if (owned && !(owns && isUnbroken)) lost.push(slot);
    if (owns && !(owned && isUnbroken)) gained.push(slot);
  }
  return { lost, gained };
}
