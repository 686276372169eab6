import type { Site } from "../../grains/activations/index.ts";

/** What a supervisor and a load balancer want to know. */
export interface Health {
  /** False once the silo has been evicted or has stopped: replace the process. */
  readonly isLive: boolean;
  /** Whether it should be sent new work. */
  readonly isReady: boolean;
  /** Why it is not ready: "starting", "stopping", "no lease" or "overloaded". */
  readonly problems: readonly string[];
  /** Running turns that have outlasted their timeout. They leave the silo ready, since it serves its other grains. */
  readonly stuckTurns: number;
}

interface HealthNeeds {
  readonly stage: "starting" | "running" | "ended";
  readonly cluster: { readonly isLeaving: boolean };
  readonly site: Pick<Site, "lease" | "backlog" | "watch">;
}

export function healthOf({ cluster, site, stage }: HealthNeeds): Health {
  const problems = [
    ...(stage === "starting" ? ["starting"] : []),
    ...(cluster.isLeaving ? ["stopping"] : []),
    ...(site.lease.isHeld() ? [] : ["no lease"]),
    ...(site.backlog.isNearlyFull ? ["overloaded"] : []),
  ];
  return { isLive: stage !== "ended", isReady: problems.length === 0, problems, stuckTurns: site.watch.stuckCount };
}
