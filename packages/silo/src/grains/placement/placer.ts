import { decodeKey } from "@quern/core/contracts";
import { catchRejection, type Random } from "@quern/core/environment";
import { PlacementError, SiloUnavailableError, UnknownGrainTypeError } from "@quern/core/errors";
import { didYouMean } from "@quern/core/option-parsing";
import type { Catalog, GrainType, PlacementCandidate } from "../catalog/index.ts";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import type { Member, Peers } from "../../cluster/membership/index.ts";
import type { Loads } from "./loads.ts";
import { eligibleHosts, isCompatible, profileOf, type Versioning } from "./versions.ts";

export interface PlacerSetup {
  readonly cluster: ClusterRing;
  readonly catalog: Catalog;
  readonly peers: Peers;
  readonly loads: Loads;
  readonly random: Random;
  readonly versioning: Versioning;
  readonly isOverloaded: () => boolean;
}

/** A grain that needs a silo, and the contract version of its caller. */
export interface Wanted {
  readonly grainType: string;
  readonly key: string;
  readonly version: number;
}

const ASK_TIMEOUT_MS = 5_000;

/** Chooses the silo for a new activation. */
export class Placer {
  readonly #setup: PlacerSetup;

  constructor(setup: PlacerSetup) {
    this.#setup = setup;
    setup.peers.handle("placement.choose", (wanted) => this.choose(wanted as Wanted));
  }

  suits(type: GrainType, version: number): boolean {
    return isCompatible(this.#setup.versioning, type.version, version);
  }

  /** Whether a new activation may go here without asking the type's placement. */
  isEligible(type: GrainType, version: number): boolean {
    const { cluster, versioning } = this.#setup;
    if (!cluster.takesActivations || !this.suits(type, version)) return false;
    if (versioning.selection === "all" && type.spec.options.placementFilter === undefined) return true;
    return this.hostsOf(type.name, version).some(({ id }) => id === cluster.self);
  }

  /** The silos that version rules and the type's filter allow. */
  hostsOf(grainType: string, version: number): Member[] {
    const { cluster, catalog, versioning } = this.#setup;
    const filter = catalog.types.get(grainType)?.spec.options.placementFilter;
    const allowed = cluster.active.filter((silo) => {
      if (silo.id === cluster.self && cluster.isLeaving) return false;
      if (typeof filter === "function") return catchRejection(filter(this.#candidate(silo, grainType)));
      return Object.entries(filter ?? {}).every(([name, value]) => silo.metadata[name] === value);
    });
    return eligibleHosts(versioning, allowed, grainType, version);
  }

  choose(wanted: Wanted): string | Promise<string> {
    const { cluster, catalog, peers, loads, isOverloaded } = this.#setup;
    const { grainType, key, version } = wanted;
    const type = catalog.types.get(grainType);
    const placement = type?.spec.options.placement ?? "default";
    const prefersHere = placement === "default" || placement === "prefer-local";
    if (type !== undefined && prefersHere && this.isEligible(type, version) && !isOverloaded()) return cluster.self;
    const hosts = this.hostsOf(grainType, version);
    if (hosts.length === 0) throw this.#noHost(wanted);
    const anyHost = this.#any(hosts);
    if (type === undefined && profileOf(anyHost, grainType)?.hasPlacement) {
      return peers.request(
        anyHost.id,
        "placement.choose",
        { grainType, key, version },
        ASK_TIMEOUT_MS,
      ) as Promise<string>;
    }
    if (prefersHere || placement === "random") return anyHost.id;
    const refreshing = loads.refresh();
    if (refreshing !== undefined) return refreshing.then(() => this.choose(wanted));
    const chosen = placement === "least-loaded" ? this.#leastLoaded(hosts) : this.#custom(placement, hosts, wanted);
    loads.notePlaced(chosen.id);
    return chosen.id;
  }

  /** Throws if no silo at all could serve a caller with that version. */
  checkServable(wanted: Wanted): void {
    if (this.hostsOf(wanted.grainType, wanted.version).length === 0) throw this.#noHost(wanted);
  }

  /** The silo that a grain which asks to migrate goes to, if there is one. */
  migrationTarget(type: GrainType, address: string | undefined): string | undefined {
    const { self } = this.#setup.cluster;
    const others = this.hostsOf(type.name, type.version).filter(({ id }) => id !== self);
    if (address !== undefined) return others.find((silo) => silo.address === address)?.id;
    return others.length === 0 ? undefined : this.#any(others).id;
  }

  /** The other silos that may read a state which is too new for this one, the likeliest first. */
  newerReaders(type: GrainType, version: number): Member[] {
    const { cluster, versioning } = this.#setup;
    const total = (versions: Record<string, number> = {}): number => Object.values(versions).reduce((a, b) => a + b, 0);
    const stateRank = (silo: Member): number => total(profileOf(silo, type.name)?.stateVersions);
    const rank = (silo: Member): number => profileOf(silo, type.name)?.version ?? 0;
    const own = type.profile.stateVersions;
    return eligibleHosts({ ...versioning, selection: "all" }, cluster.active, type.name, version)
      .filter((silo) => silo.id !== cluster.self && (own === undefined || stateRank(silo) !== total(own)))
      .sort((a, b) => stateRank(b) - stateRank(a) || rank(b) - rank(a) || (b.activeSince ?? 0) - (a.activeSince ?? 0));
  }

  #any(hosts: readonly Member[]): Member {
    return hosts[Math.floor(this.#setup.random.next() * hosts.length)] as Member;
  }

  #leastLoaded(hosts: readonly Member[]): Member {
    const { loads } = this.#setup;
    const least = Math.min(...hosts.map(({ id }) => loads.of(id)));
    return this.#any(hosts.filter(({ id }) => loads.of(id) === least));
  }

  #custom(placement: Function, hosts: readonly Member[], { grainType, key }: Wanted): Member {
    const candidates = hosts.map((silo) => this.#candidate(silo, grainType));
    const chosen = catchRejection(
      placement([...candidates], { type: grainType, key: decodeKey(key) }) as PlacementCandidate,
    );
    const host = hosts[candidates.indexOf(chosen)];
    if (host !== undefined) return host;
    throw new PlacementError(`The placement of "${grainType}" must return one of the candidates that it is given.`);
  }

  #candidate(silo: Member, grainType: string): PlacementCandidate {
    const version = profileOf(silo, grainType)?.version ?? 0;
    return { address: silo.address, metadata: silo.metadata, version, activations: this.#setup.loads.of(silo.id) };
  }

  #noHost({ grainType, version }: Wanted): Error {
    const { cluster, versioning } = this.#setup;
    const everyone = [...cluster.view.members.values()];
    if (!everyone.some((silo) => profileOf(silo, grainType) !== undefined)) {
      const known = everyone.flatMap((silo) => Object.keys(silo.grainTypes)).filter((name) => !name.startsWith("$"));
      return new UnknownGrainTypeError(
        `No silo hosts the grain type ${JSON.stringify(grainType)}.${didYouMean(grainType, known)} Add it with addGrain.`,
      );
    }
    const staying = cluster.active.filter(({ id }) => id !== cluster.self || !cluster.isLeaving);
    const versions = [...new Set(staying.flatMap((silo) => profileOf(silo, grainType)?.version ?? []))];
    if (versions.length === 0)
      return Object.assign(new SiloUnavailableError(`No silo that hosts "${grainType}" is active. Start one.`), {
        isUnhosted: true,
      });
    if (versions.some((hosted) => isCompatible(versioning, hosted, version))) {
      return new PlacementError(
        `No active silo passes the placementFilter of "${grainType}". Check the silos' metadata.`,
      );
    }
    return new PlacementError(
      `The caller has version ${version} of "${grainType}", the silos have ${versions.join(", ")}, and compatibility is ` +
        `"${versioning.compatibility}". Deploy a silo with that version before its callers.`,
    );
  }
}
