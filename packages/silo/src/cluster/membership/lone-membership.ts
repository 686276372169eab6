import type { Membership, MembershipSetup } from "./membership.ts";
import type { Member, SiloStatus, View } from "./view.ts";

/** A cluster of one, with no table. Nobody can take its grains over, so its lease never ends. */
export class LoneMembership implements Membership {
  view: View = { version: 0, members: new Map() };
  readonly standsAlone = true;
  readonly longestLeaseMs: number = Number.POSITIVE_INFINITY;
  readonly #setup: MembershipSetup;
  readonly #listeners: ((view: View, before: View) => void)[] = [];

  constructor(setup: MembershipSetup) {
    this.#setup = setup;
  }

  onView(listener: (view: View, before: View) => void): void {
    this.#listeners.push(listener);
  }

  async catchUp(): Promise<void> {}

  holdsLease(): boolean {
    return true;
  }

  onLease(): void {}

  fenced(): undefined {
    return undefined;
  }

  async announce(): Promise<void> {
    this.#become("joining");
  }

  async activate(): Promise<void> {
    this.#become("active");
  }

  async leave(): Promise<void> {
    this.#become("leaving");
  }

  async finish(): Promise<void> {
    this.#become("left");
  }

  halt(): void {}

  #become(status: SiloStatus): void {
    const { siloId: id, address, profile } = this.#setup;
    const before = this.view;
    const version = before.version + 1;
    const activeSince = status === "active" ? version : before.members.get(id)?.activeSince;
    const member: Member = { ...profile, id, address, status, activeSince };
    this.view = { version, members: new Map([[id, member]]) };
    for (const listener of this.#listeners) listener(this.view, before);
  }
}
