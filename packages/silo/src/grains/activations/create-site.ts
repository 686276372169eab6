import type { Environment } from "@quern/core/environment";
import { Backlog, type BacklogLimits } from "./backlog.ts";
import { OneWayExpiry } from "./expiry.ts";
import { LeaseWaiters } from "./lease-waiters.ts";
import type { Site } from "./site.ts";
import { TurnWatch } from "./turn-watch.ts";

interface SiteSetup extends Omit<Site, "leaseWaiters" | "backlog" | "watch" | "oneWayExpiry"> {
  readonly settings: Site["settings"] & { readonly limits: BacklogLimits };
}

export function createSite(environment: Environment, setup: SiteSetup): Site {
  const { clock, log, codec, lease, settings } = setup;
  return {
    ...setup,
    leaseWaiters: new LeaseWaiters(lease),
    backlog: new Backlog(settings.limits, environment),
    watch: new TurnWatch(clock),
    oneWayExpiry: new OneWayExpiry(clock, log, codec),
  };
}
