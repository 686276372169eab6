import { type Destination, type LinkPool, PLACED, RELAY, type Redirect } from "@quern/client/transport/links";
import { type Choice, slotOf, type Topology } from "@quern/client/calling/routing";
import { SiloUnavailableError } from "@quern/core/errors";
import type { Catalog } from "../catalog/index.ts";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import type { Placer } from "../placement/index.ts";

export interface TopologySetup {
  readonly cluster: ClusterRing;
  readonly catalog: Catalog;
  readonly placer: Placer;
  readonly pool: LinkPool;
  readonly loopback: Destination;
  /** A third silo that reaches one to which the link is broken. */
  readonly bridgeTo: (siloId: string) => Destination | undefined;
}

/** Where a silo first sends a call: to itself if it can serve it, and otherwise to the grain's directory owner. */
export function siloTopology({ cluster, catalog, placer, pool, loopback, bridgeTo }: TopologySetup): Topology {
  const towards = (siloId: string, flags: number, isSticky: boolean): Choice | undefined => {
    const destination = siloId === cluster.self ? loopback : pool.openTo(siloId);
    if (destination !== undefined) return { destination, flags, isSticky };
    const bridge = bridgeTo(siloId);
    return bridge && { destination: bridge, flags: RELAY, isSticky: false };
  };
  return {
    choose(grainType: string, key: string, hint: Redirect | undefined): Choice | undefined {
      const type = catalog.types.get(grainType);
      if (hint?.siloId !== undefined && cluster.isLive(hint.siloId)) {
        const choice = towards(hint.siloId, hint.isPlaced ? PLACED : 0, !type?.isStateless);
        if (choice !== undefined || !pool.hasFailed(hint.siloId)) return choice;
      } else if (type !== undefined && hint === undefined) {
        if (type.activations.has(key)) return towards(cluster.self, 0, true);
        const prefersHere = type.isStateless || type.spec.options.placement === "prefer-local";
        if (prefersHere && placer.isEligible(type, 0)) return towards(cluster.self, PLACED, true);
      }
      const owner = cluster.ring.ownerOf(slotOf(grainType, key));
      if (owner !== undefined) return towards(owner, 0, true);
      throw new SiloUnavailableError(
        "The cluster has no active silo: this one has not started, or is the last and is stopping. " +
          'To call grains during a start, use addStartupTask or the stage "active".',
        { outcome: "not-executed" },
      );
    },
  };
}
