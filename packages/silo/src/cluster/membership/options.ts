import { durationOption, integerOption, optionsObject } from "@quern/core/option-parsing";
import * as v from "valibot";

/** The timing of leases and of failure detection. */
export interface MembershipOptions {
  /** How long a silo may serve after a heartbeat; default 1,500, or three times `heartbeatMs`. A crashed silo's grains wait this long. */
  readonly leaseMs: number;
  /** Added to an evicted silo's lease, for clocks that run at different rates; default 250. */
  readonly leaseMarginMs: number;
  /** Default 500, or a third of `leaseMs` up to 1,000. */
  readonly heartbeatMs: number;
  /** How often a silo probes those it watches; default 500. After twice this long with no answer, a third silo tries. */
  readonly probeMs: number;
  /** How many silos each one watches; default 3. */
  readonly probedSilos: number;
  /** The silence after which a silo is voted against; default 4,500. */
  readonly suspectAfterMs: number;
  /** The deadline of each call to the table, unless it has been answering later than that; default 3,000. */
  readonly tableTimeoutMs: number;
  /** How long a starting silo tries to reach the table and the other silos; default 60,000. */
  readonly joinTimeoutMs: number;
}

const LEASE_MS = 1_500;
const SLOWEST_HEARTBEAT_MS = 1_000;

export const membershipOptions: v.GenericSchema<Partial<MembershipOptions>, MembershipOptions> = v.pipe(
  optionsObject({
    leaseMs: v.optional(durationOption()),
    leaseMarginMs: v.optional(durationOption(0), 250),
    heartbeatMs: v.optional(durationOption()),
    probeMs: v.optional(durationOption(), 500),
    probedSilos: v.optional(integerOption(2), 3),
    suspectAfterMs: v.optional(durationOption(), 4_500),
    tableTimeoutMs: v.optional(durationOption(), 3_000),
    joinTimeoutMs: v.optional(durationOption(), 60_000),
  }),
  v.transform(({ leaseMs, heartbeatMs, ...rest }) => ({
    ...rest,
    leaseMs: leaseMs ?? Math.max(LEASE_MS, 3 * (heartbeatMs ?? 0)),
    heartbeatMs: heartbeatMs ?? Math.min(SLOWEST_HEARTBEAT_MS, Math.max(1, Math.floor((leaseMs ?? LEASE_MS) / 3))),
  })),
  v.check(
    ({ leaseMs, heartbeatMs }) => leaseMs >= 3 * heartbeatMs,
    'must have a "leaseMs" of at least three times "heartbeatMs", or one late heartbeat would pause the silo',
  ),
  v.check(
    ({ suspectAfterMs, probeMs }) => suspectAfterMs >= 3 * probeMs,
    'must have a "suspectAfterMs" of at least three times "probeMs", or one lost probe would evict a silo',
  ),
);
