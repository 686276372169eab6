import { inScope } from "@quern/core/calls";
import { backOffMs, type Timer } from "@quern/core/environment";
import type { ActivationPart } from "../../grains/parts/index.ts";
import { Courier, type CourierNeeds, countMessages, type OutboxDraft } from "../outbox/index.ts";
import { isSweepDue, Ledger, type LedgerNeeds, sweepKeys } from "../receipts/index.ts";
import { Amendment, type StateRecord } from "../state/index.ts";
import { sweepTables } from "../tables/index.ts";
import { type DraftedReminders, PendingReminders } from "./pending-reminders.ts";
import { type CommitSection, hasDuties, loadedSection, sectionOf } from "./section.ts";
import { WakeUp, type WakeUpReminders } from "./wake-up.ts";

export interface BookkeeperNeeds extends CourierNeeds, LedgerNeeds {
  /** Undefined on a silo that has no reminder provider. */
  readonly reminders: (WakeUpReminders & DraftedReminders) | undefined;
}

/** Lets the next commit's write carry the news, which spares a busy grain a write for each message. */
const TIDY_AFTER_MS = 200;
const LONGEST_PAUSE_MS = 60_000;
/** An activation that ends does a little more, and leaves the rest to its wake-up. */
const LAST_CHORES = 4;

/** Looks after what one state keeps beside its value, between the grain's own writes. */
export class Bookkeeper implements ActivationPart {
  readonly state: StateRecord<unknown>;
  readonly ledger: Ledger;
  readonly #needs: BookkeeperNeeds;
  #courier: Courier | undefined;
  #wakeUp: WakeUp | undefined;
  #reminders: PendingReminders | undefined;
  #timer: Timer | undefined;
  #failures = 0;

  constructor(needs: BookkeeperNeeds, state: StateRecord<unknown>) {
    this.state = state;
    this.ledger = new Ledger(needs, state);
    this.#needs = needs;
  }

  get wakeUp(): WakeUp | undefined {
    const { reminders } = this.#needs;
    return reminders && (this.#wakeUp ??= new WakeUp(this.state, reminders));
  }

  /** Nothing is left that needs a wake-up, nor can a write that timed out still bring any. */
  get isAtRest(): boolean {
    const { state } = this;
    return state.hasFencedOthers && !state.isBusy && !state.host.isInDoubt && !hasDuties(sectionOf(state.section));
  }

  onLoaded(): void {
    const section = loadedSection(sectionOf(this.state.section));
    if (this.state.section !== undefined) this.state.section = section;
    this.ledger.forgetRows();
    this.#wakeUp?.forget();
    this.#courier?.stop();
    this.#courier = countMessages(section) > 0 ? this.#newCourier() : undefined;
    this.#afterStore(section);
  }

  onWritten(section: CommitSection): void {
    this.#courier?.onWritten(section);
    this.#afterStore(section);
  }

  /** Adds the news, and what a commit has put in its outbox, to a write. */
  amend(amendment: Amendment<CommitSection>, draft?: OutboxDraft): void {
    if (draft?.messages.length) this.#courier ??= this.#newCourier();
    this.#courier?.amend(amendment, draft?.messages);
    (draft?.reminders.length ? this.#pendingReminders : this.#reminders)?.amend(amendment, draft?.reminders);
  }

  /** If it fails, they are applied later. */
  async applyReminders(): Promise<void> {
    await this.#pendingReminders?.apply().catch(() => {});
  }

  /** Once this resolves, no crash can apply the committed reminders again over a later change. */
  settleReminders(): Promise<void> | undefined {
    const reminders = this.#reminders;
    if (!reminders?.areStored) return undefined;
    return (async (): Promise<void> => {
      await this.state.finish();
      await reminders.apply();
      const amendment = new Amendment<CommitSection>(this.state);
      reminders.amend(amendment);
      await (amendment.isEmpty && !this.state.isBusy && !this.state.host.isInDoubt ? undefined : amendment.write());
    })();
  }

  hasOpenWork(): boolean {
    return (this.#courier?.open.size ?? 0) > 0;
  }

  openWork(): { readonly isRunning: boolean }[] {
    return [...(this.#courier?.open ?? [])];
  }

  stop(): void {
    this.#timer?.cancel();
    this.#courier?.stop();
  }

  finish(): Promise<void> | undefined {
    if (!this.#hasChores) return undefined;
    return (async (): Promise<void> => {
      for (let count = 0; count < LAST_CHORES && this.#hasChores && !this.state.host.isInDoubt; count++)
        await this.#doChore();
    })();
  }

  get #pendingReminders(): PendingReminders | undefined {
    const { reminders } = this.#needs;
    return reminders && (this.#reminders ??= new PendingReminders(this.state, reminders));
  }

  get #hasChores(): boolean {
    const { rows, reminders } = sectionOf(this.state.section);
    const hasReminders = reminders !== undefined && this.#reminders !== undefined;
    if (this.#courier?.hasNews || hasReminders || rows?.isClearing || this.ledger.hasBacklog) return true;
    return isSweepDue(this.#needs, this.state);
  }

  #newCourier(): Courier {
    return new Courier(this.#needs, this.state, () => this.#tidySoon(TIDY_AFTER_MS));
  }

  #afterStore(section: CommitSection): void {
    (section.reminders === undefined ? this.#reminders : this.#pendingReminders)?.onDurable(section);
    if (this.#timer === undefined && this.#hasChores) this.#tidySoon(TIDY_AFTER_MS);
  }

  #tidySoon(delayMs: number): void {
    if (this.#timer !== undefined || this.state.host.isEnding) return;
    this.#timer = inScope(undefined, () => this.#needs.clock.setTimer(delayMs, () => void this.#tidy()));
  }

  /** One write a turn, so that the grain's callers get theirs in between. */
  async #tidy(): Promise<void> {
    const { host } = this.state;
    let delayMs = TIDY_AFTER_MS;
    try {
      const section = this.state.section;
      await host.runJob({ name: "$tidy", access: "write", keepsAlive: false, run: () => this.#doChore() });
      this.#failures = 0;
      if (section !== this.state.section && this.#hasBacklog) delayMs = 0;
    } catch (err) {
      if (!host.isEnding) host.log.warn({ err, state: this.state.name }, "A state's bookkeeping will be tried again");
      delayMs = backOffMs(this.#needs.random, this.#failures++, TIDY_AFTER_MS, LONGEST_PAUSE_MS);
    }
    this.#timer = undefined;
    if (this.#hasChores) this.#tidySoon(delayMs);
  }

  get #hasBacklog(): boolean {
    return (
      this.#courier?.hasBacklog === true ||
      sectionOf(this.state.section).rows?.isClearing === true ||
      isSweepDue(this.#needs, this.state)
    );
  }

  async #doChore(): Promise<void> {
    const { state } = this;
    let failure: { readonly error: unknown } | undefined;
    if (this.#reminders?.areStored) await this.#reminders.apply().catch((error: unknown) => (failure = { error }));
    const amendment = new Amendment<CommitSection>(state);
    this.amend(amendment);
    if (this.ledger.hasBacklog) this.ledger.spill(amendment);
    if (!amendment.isEmpty) await amendment.write();
    if (sectionOf(state.section).rows?.isClearing) await sweepTables(state);
    else if (isSweepDue(this.#needs, state)) await sweepKeys(this.#needs, state);
    if (failure !== undefined) throw failure.error;
  }
}
