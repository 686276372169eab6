import { ClusterMembership } from "./cluster-membership.ts";
import { LoneMembership } from "./lone-membership.ts";
import type { Membership, MembershipSetup } from "./membership.ts";

/** Does nothing until `announce`, but for registering its handlers with `peers`. */
export function createMembership(setup: MembershipSetup): Membership {
  return setup.store === undefined ? new LoneMembership(setup) : new ClusterMembership(setup.store, setup);
}
