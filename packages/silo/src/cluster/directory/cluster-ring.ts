import { Ring } from "@quern/client/calling/routing";
import { hasEnded, type Member, type Membership, type View } from "../membership/index.ts";

export interface RingChange {
  readonly view: View;
  readonly ring: Ring;
  readonly viewBefore: View;
  readonly ringBefore: Ring;
}

/** The latest view and its ring, which says who owns each directory slot, reminder partition and stream partition. */
export class ClusterRing {
  readonly self: string;
  readonly membership: Membership;
  ring: Ring = new Ring([]);
  active: readonly Member[] = [];
  /** Set as soon as this silo begins to stop, even if the table cannot be told. */
  isLeaving = false;
  #isActive = false;
  readonly #listeners: ((change: RingChange) => void)[] = [];

  constructor(self: string, membership: Membership) {
    this.self = self;
    this.membership = membership;
    membership.onView((view, viewBefore) => {
      const ringBefore = this.ring;
      const active = [...view.members.values()].filter(({ status }) => status === "active");
      this.ring = ringBefore.with(active.map(({ id }) => id));
      this.active = this.ring.siloIds.map((id) => view.members.get(id) as Member);
      this.#isActive = view.members.get(self)?.status === "active";
      for (const listener of this.#listeners) listener({ view, ring: this.ring, viewBefore, ringBefore });
    });
  }

  get view(): View {
    return this.membership.view;
  }

  get takesActivations(): boolean {
    return this.#isActive && !this.isLeaving;
  }

  onChange(listener: (change: RingChange) => void): void {
    this.#listeners.push(listener);
  }

  isLive(siloId: string): boolean {
    const status = this.view.members.get(siloId)?.status;
    return status !== undefined && !hasEnded(status);
  }
}
