import { ConfigError, UnknownGrainTypeError } from "@quern/core/errors";
import type { Activation, Binding, CallTurn, Ending, Site } from "../activations/index.ts";
import type { SiloProfile } from "../../cluster/membership/index.ts";
import { GrainType, type GrainTypeSpec, type TypeHome } from "./grain-type.ts";

/** The grain types of one silo, and so all its activations. */
export class Catalog implements TypeHome {
  readonly site: Site;
  readonly types: Map<string, GrainType> = new Map();
  readonly extensions: Map<string, Binding> = new Map();
  count = 0;
  #lastSerial = 0;
  /** Takes over what an activation leaves behind. */
  afterGone: TypeHome["onGone"] = () => {};
  /** Ends what waits for an activation that will not come. */
  afterClose: () => void = () => {};

  constructor(site: Site) {
    this.site = site;
  }

  get profile(): SiloProfile["grainTypes"] {
    return Object.fromEntries(Array.from(this.types, ([name, type]) => [name, type.profile]));
  }

  add(spec: GrainTypeSpec): void {
    if (this.types.has(spec.name)) throw new ConfigError(`The grain type "${spec.name}" is added twice. Keep one.`);
    this.types.set(spec.name, new GrainType(spec, this));
  }

  extend(binding: Binding): void {
    this.extensions.set(binding.method.name, binding);
  }

  /** For a type that is known to be here. */
  typeOf(grainType: string): GrainType {
    const type = this.types.get(grainType);
    if (type === undefined)
      throw new UnknownGrainTypeError(`This silo does not host "${grainType}". Add it with addGrain.`);
    return type;
  }

  find(grainType: string, key: string): Activation | undefined {
    return this.types.get(grainType)?.activations.get(key);
  }

  *all(): Generator<Activation> {
    for (const type of this.types.values()) yield* type.all();
  }

  nextSerial(): number {
    return ++this.#lastSerial;
  }

  onGone(type: GrainType, activation: Activation, queued: CallTurn[], ending: Ending | undefined): void {
    this.count--;
    this.afterGone(type, activation, queued, ending);
  }

  /** Fences what is left. */
  close(error: Error): void {
    this.site.watch.close();
    for (const activation of this.all()) activation.fence(error);
    this.afterClose();
    for (const type of this.types.values()) type.collector.close();
  }
}
