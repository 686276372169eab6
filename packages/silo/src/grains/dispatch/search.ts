import type { Redirect } from "@quern/client/transport/links";
import { slotOf } from "@quern/client/calling/routing";
import { SiloUnavailableError } from "@quern/core/errors";
import type { DirectoryEntry } from "@quern/core/stores";
import type { WaitingCalls } from "../activations/index.ts";
import type { Catalog, GrainType } from "../catalog/index.ts";
import type { Claim, ClusterRing, Directory } from "../../cluster/directory/index.ts";
import type { Placer, Wanted } from "../placement/index.ts";

export interface SearchSetup {
  readonly cluster: ClusterRing;
  readonly catalog: Catalog;
  readonly directory: Directory;
  readonly placer: Placer;
}

export const TO_OWNER: Redirect = { siloId: undefined, isPlaced: false };

/** Finds the silo for a grain that is not active here, and holds the calls that arrive for it meanwhile. */
export class Search implements Claim, Wanted {
  readonly grainType: string;
  readonly key: string;
  readonly slot: number;
  readonly serial: number;
  readonly type: GrainType | undefined;
  /** Exists once a call has had to wait. */
  calls: WaitingCalls | undefined = undefined;
  version: number;
  /** The directory has sent the grain here. */
  isPlaced: boolean;
  previous: DirectoryEntry | undefined = undefined;
  tookOver = false;
  answer: Claim["answer"] = undefined;
  readonly #setup: SearchSetup;
  #chosen: string | undefined = undefined;

  constructor(setup: SearchSetup, { grainType, key, version }: Wanted, isPlaced: boolean) {
    this.grainType = grainType;
    this.key = key;
    this.slot = slotOf(grainType, key);
    this.serial = setup.catalog.nextSerial();
    this.type = setup.catalog.types.get(grainType);
    this.version = version;
    this.isPlaced = isPlaced;
    this.#setup = setup;
  }

  /** "here" holds only until the next await. After a promise, step again. */
  step(): Redirect | "here" | Promise<void> {
    const { cluster, directory, placer } = this.#setup;
    const { type } = this;
    if (this.isPlaced && !(type !== undefined && cluster.takesActivations && placer.suits(type, this.version))) {
      // An entry may still name this silo, and would send the calls straight back.
      directory.release(this.grainType, this.key, this.serial);
      this.isPlaced = false;
      this.answer = undefined;
      return TO_OWNER;
    }
    const host = this.isPlaced ? directory.register(this) : this.#decide();
    if (typeof host !== "string") return host;
    return host === cluster.self ? "here" : { siloId: host, isPlaced: true };
  }

  #decide(): string | Redirect | Promise<void> {
    const { cluster, directory, placer } = this.#setup;
    const owner = cluster.ring.ownerOf(this.slot);
    if (owner === undefined) throw new SiloUnavailableError("The cluster has no active silo. Start one.");
    if (owner !== cluster.self) return TO_OWNER;
    // A choice that has aged does no harm: the chosen silo must still register.
    const found = this.#chosen ?? directory.lookup(this);
    if (found instanceof Promise || (found !== undefined && this.#chosen === undefined)) return found;
    const chosen = found ?? placer.choose(this);
    this.#chosen = undefined;
    if (typeof chosen !== "string") return chosen.then((siloId) => void (this.#chosen = siloId));
    if (chosen !== cluster.self) return chosen;
    if (!cluster.takesActivations) return TO_OWNER;
    this.isPlaced = true;
    return directory.register(this);
  }
}
