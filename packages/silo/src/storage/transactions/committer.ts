import {
  aborted,
  homeMarkOf,
  LOST_LOCK,
  type TransactionEnder,
  type TransactionId,
} from "@quern/client/features/transactions";
import { type Clock, settlesWithin } from "@quern/core/environment";
import { messageOf, QuernError, TransactionAbortedError, TransactionInDoubtError } from "@quern/core/errors";
import { participantKey } from "./participant-id.ts";
import { hasLostLock, mergeTouches, type Touch } from "./protocol.ts";
import type { SendStep } from "./steps.ts";

export interface CommitterNeeds {
  readonly siloId: string;
  readonly clock: Clock;
  readonly send: SendStep;
}

const ABORT_PATIENCE_MS = 1_000;

/** Takes a transaction through the commit protocol. It keeps nothing, so its crash blocks nobody. */
export class Committer implements TransactionEnder<Touch> {
  readonly homeMark: string;
  readonly #needs: CommitterNeeds;

  constructor(needs: CommitterNeeds) {
    this.homeMark = homeMarkOf(needs.siloId);
    this.#needs = needs;
  }

  async commit(transaction: TransactionId, touched: readonly Touch[]): Promise<void> {
    const { send } = this.#needs;
    const { id } = transaction;
    const touches = mergeTouches(touched);
    const manager = touches.find(({ wrote }) => wrote);
    const others = touches.filter((touch) => touch !== manager);
    let mayBeDecided = false;
    try {
      if (hasLostLock(touches)) throw aborted(LOST_LOCK);
      const preparing = others.map((touch) =>
        send(touch.participant, "prepare", id, touch, touch.wrote ? manager?.participant : undefined),
      );
      if ((await Promise.all(preparing)).includes(false)) throw aborted(LOST_LOCK);
      if (manager === undefined) return;
      mayBeDecided = true;
      const writers = others.filter(({ wrote }) => wrote).map(({ participant }) => participant);
      if (!(await send(manager.participant, "decide", id, manager, writers))) throw aborted(LOST_LOCK);
    } catch (cause) {
      const isCertain =
        cause instanceof TransactionAbortedError || (cause instanceof QuernError && cause.outcome === "not-executed");
      // The prepared states ask the manager themselves.
      if (mayBeDecided && !isCertain) {
        throw new TransactionInDoubtError(`The transaction may or may not have committed: ${messageOf(cause)}`, {
          cause,
          outcome: "unknown",
        });
      }
      await this.abort(transaction, touched);
      throw cause instanceof TransactionAbortedError ? cause : aborted(messageOf(cause), cause);
    }
  }

  async abort({ id }: TransactionId, touched: readonly Touch[]): Promise<void> {
    const { clock, send } = this.#needs;
    const participants = new Map(touched.map(({ participant }) => [participantKey(participant), participant]));
    const aborting = Array.from(participants.values(), (participant) => send(participant, "abort", id));
    await settlesWithin(clock, ABORT_PATIENCE_MS, Promise.allSettled(aborting));
  }

  /** It ends each state as a commit ends one that was only read. */
  async abortAndCheck({ id }: TransactionId, touched: readonly Touch[]): Promise<boolean> {
    const { send } = this.#needs;
    const checking = mergeTouches(touched).map((touch) =>
      send(touch.participant, "prepare", id, touch, undefined, true).catch(() => false),
    );
    return !(await Promise.all(checking)).includes(false);
  }

  async withdraw({ id }: TransactionId, touched: readonly Touch[]): Promise<void> {
    const { send } = this.#needs;
    await Promise.allSettled(mergeTouches(touched).map((touch) => send(touch.participant, "abort", id, touch)));
  }
}
