import { homeMarkOf } from "@quern/client/features/transactions";
import { hasEnded, type View } from "../../cluster/membership/index.ts";

export interface OrphanNeeds {
  view(): View;
}

/** Tells which transactions have lost the silo that ran them. Nobody will end those, so they need not keep their locks. */
export class Orphans {
  readonly #needs: OrphanNeeds;
  #view: View | undefined;
  #endedMarks: string[] = [];

  constructor(needs: OrphanNeeds) {
    this.#needs = needs;
  }

  include(transactionId: string): boolean {
    const view = this.#needs.view();
    if (view !== this.#view) {
      this.#view = view;
      this.#endedMarks = [...view.members.values()].flatMap(({ id, status }) =>
        hasEnded(status) ? homeMarkOf(id) : [],
      );
    }
    return this.#endedMarks.some((mark) => transactionId.endsWith(mark));
  }
}
