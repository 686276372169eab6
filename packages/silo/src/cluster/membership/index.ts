export { createMembership } from "./create-membership.ts";
export type { Membership, PeerLinks, Peers } from "./membership.ts";
export { type MembershipOptions, membershipOptions } from "./options.ts";
export { type GrainTypeProfile, hasEnded, type Member, type SiloProfile, type View } from "./view.ts";
