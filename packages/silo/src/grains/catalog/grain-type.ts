import { type CallMessage, type CallOrigin, isFromClient } from "@quern/client/transport/links";
import type { KeySpec } from "@quern/core/contracts";
import { catchRejection } from "@quern/core/environment";
import { AccessDeniedError, isThrown, StateVersionError, UnknownMethodError } from "@quern/core/errors";
import { didYouMean } from "@quern/core/option-parsing";
import {
  Activation,
  type ActivationKind,
  type Binding,
  CallTurn,
  type Ending,
  IdleCollector,
  type Site,
  type Turn,
} from "../activations/index.ts";
import type { GrainTypeProfile } from "../../cluster/membership/index.ts";
import type { GrainOptions } from "./grain-options.ts";
import { WorkerPool } from "./worker-pool.ts";

/** A grain type as it is given to a silo: an application's, or one of the runtime's, whose name starts with "$". */
export interface GrainTypeSpec {
  readonly name: string;
  readonly version: number;
  readonly key: KeySpec;
  readonly options: GrainOptions & { readonly idleMs: number };
  readonly bindings: readonly Binding[];
  construct(activation: Activation): object;
}

/** What the grain types of one silo share. */
export interface TypeHome {
  readonly site: Site;
  /** Methods of the runtime's that every grain has. */
  readonly extensions: ReadonlyMap<string, Binding>;
  count: number;
  nextSerial(): number;
  onGone(type: GrainType, activation: Activation, queued: CallTurn[], ending: Ending | undefined): void;
}

const DEFAULT_MAX_WORKERS = 16;
const LONG_IDLE_MS = 60_000;

/** One grain type on this silo, with its activations. */
export class GrainType implements ActivationKind {
  readonly name: string;
  readonly version: number;
  readonly site: Site;
  readonly spec: GrainTypeSpec;
  readonly maxTurnMs: number;
  /** By encoded key. Stateless workers are not among them. */
  readonly activations: Map<string, Activation> = new Map();
  readonly collector: IdleCollector;
  readonly staysLong: boolean;
  count = 0;
  readonly #home: TypeHome;
  readonly #bindings: ReadonlyMap<string, Binding>;
  readonly #mayInterleave: GrainOptions["mayInterleave"];
  readonly #pools: Map<string, WorkerPool> | undefined;

  constructor(spec: GrainTypeSpec, home: TypeHome) {
    this.name = spec.name;
    this.version = spec.version;
    this.site = home.site;
    this.spec = spec;
    this.maxTurnMs = spec.options.maxTurnMs ?? home.site.settings.maxTurnMs;
    this.collector = new IdleCollector(home.site.clock, spec.options.idleMs);
    this.staysLong = spec.options.idleMs >= LONG_IDLE_MS;
    this.#home = home;
    this.#bindings = new Map(spec.bindings.map((binding) => [binding.method.name, binding]));
    this.#mayInterleave = spec.options.mayInterleave;
    this.#pools = spec.options.statelessWorker ? new Map() : undefined;
  }

  get isReentrant(): boolean {
    return this.spec.options.reentrant === true;
  }

  get isStateless(): boolean {
    return this.#pools !== undefined;
  }

  get profile(): GrainTypeProfile {
    const { states, placement = "default", placementFilter, implicitStreams = [], channels = [] } = this.spec.options;
    const listensTo = [
      ...implicitStreams.map(({ provider, name }) => `${provider}/${name}`),
      ...channels.map(({ name }) => `/${name}`),
    ];
    return {
      version: this.version,
      ...(states && { stateVersions: Object.fromEntries(states.map(({ name, version }) => [name, version])) }),
      ...(listensTo.length > 0 && { listensTo, key: this.spec.key }),
      ...(this.isStateless && { isStateless: true }),
      ...((placement !== "default" || placementFilter !== undefined) && { hasPlacement: true }),
    };
  }

  *all(): Generator<Activation> {
    yield* this.activations.values();
    for (const pool of this.#pools?.values() ?? []) yield* pool.workers;
  }

  /** The grain's activation, or the workers of its pool. */
  activationsOf(key: string): Activation[] {
    const activation = this.activations.get(key);
    return activation === undefined ? [...(this.#pools?.get(key)?.workers ?? [])] : [activation];
  }

  timeoutMsOf(method: string): number | undefined {
    return this.#bindings.get(method)?.method.options.timeoutMs;
  }

  /** Throws if this caller cannot call that method. */
  bindingOf(origin: CallOrigin, call: CallMessage): Binding {
    const { name } = call.method;
    const binding = this.#bindings.get(name) ?? this.#home.extensions.get(name);
    if (binding === undefined) {
      const known = [...this.#bindings.keys()];
      throw new UnknownMethodError(
        `The contract "${this.name}" (version ${this.version}) has no method ${JSON.stringify(name)} on this silo.` +
          (didYouMean(name, known) || ` It has: ${known.join(", ")}.`),
      );
    }
    if (binding.exposure !== "internal" || !isFromClient(origin, call)) return binding;
    throw new AccessDeniedError(`Only silos may call ${this.name}.${name}.`);
  }

  turnFor(origin: CallOrigin, call: CallMessage): CallTurn {
    const binding = this.bindingOf(origin, call);
    const turn = new CallTurn(origin, call, binding, this.site.backlog.weigh(call));
    if (this.#mayInterleave === undefined || binding.access === "free" || turn.name.startsWith("$")) return turn;
    const { codec } = this.site;
    const args = codec.restoreArguments(codec.duplicate(call.args));
    if (catchRejection<unknown>(this.#mayInterleave({ method: turn.name, args })) === true) turn.access = "free";
    return turn;
  }

  /** Enters an activation in the catalog. It waits until `activate` is called. */
  create(key: string, serial: number = this.#home.nextSerial()): Activation {
    const activation = new Activation(this, key, serial);
    this.count++;
    this.#home.count++;
    if (this.#pools === undefined) this.activations.set(key, activation);
    activation.usedAt = Math.ceil(this.site.clock.now());
    this.collector.track(activation);
    return activation;
  }

  hasWorkers(key: string): boolean {
    return this.#pools?.has(key) ?? false;
  }

  admitToPool(turn: CallTurn): void {
    const { key } = turn.call;
    let pool = this.#pools?.get(key);
    if (pool === undefined) {
      const { statelessWorker } = this.spec.options;
      const maxWorkers = typeof statelessWorker === "object" ? statelessWorker.maxWorkers : DEFAULT_MAX_WORKERS;
      this.#pools?.set(key, (pool = new WorkerPool(this.site, maxWorkers, () => this.create(key))));
    }
    pool?.admit(turn);
  }

  construct(activation: Activation): object {
    return this.spec.construct(activation);
  }

  mayRelocate(error: unknown): boolean {
    return !this.isStateless && isThrown(error, StateVersionError) && error.storedVersion !== undefined;
  }

  isUnused(activation: Activation): boolean {
    return this.collector.isUnused(activation);
  }

  firstInPool({ encodedKey }: Activation): Turn | undefined {
    return this.#pools?.get(encodedKey)?.queue.first;
  }

  onIdle(activation: Activation): void {
    this.#pools?.get(activation.encodedKey)?.onIdle(activation);
  }

  onGone(activation: Activation, queued: Turn[], ending: Ending | undefined): void {
    const key = activation.encodedKey;
    const pool = this.#pools?.get(key);
    this.count--;
    this.collector.forget(activation);
    this.activations.delete(key);
    pool?.workers.delete(activation);
    if (pool?.workers.size === 0) this.#pools?.delete(key);
    // The shared queue goes round again too, so that its first call gets the slot that has come free.
    this.#home.onGone(this, activation, [...queued, ...(pool?.queue.takeAll() ?? [])] as CallTurn[], ending);
  }
}
