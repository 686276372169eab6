import { setMaxListeners } from "node:events";
import type { InterceptedCall } from "@quern/core/calls";
import { Codec, DEEPEST_VALUE, type Wire } from "@quern/core/codec";
import {
  type Contract,
  encodeKey,
  type GrainInterface,
  type GrainKey,
  GrainReference,
  type GrainSource,
  methodsOf,
  ReferenceType,
} from "@quern/core/contracts";
import { type Environment, heapShareBytes, type Logger } from "@quern/core/environment";
import { Caller, CallTracker } from "../calls/index.ts";
import {
  Endpoints,
  FRAME_ALLOWANCE_BYTES,
  HELD_UP,
  type HeldUp,
  type LinkSetup,
  type Peer,
} from "../../transport/links/index.ts";
import { hashText, type Topology } from "../routing/index.ts";
import type { CallingPlan } from "./calling-builder.ts";
import type { CallingSettings } from "./options.ts";

export interface CallingHostSetup {
  readonly self: Peer;
  readonly plan: CallingPlan;
  readonly settings: CallingSettings;
  readonly environment: Environment;
  readonly log: Logger;
  readonly topology: Topology;
  readonly siloCount?: LinkSetup["siloCount"];
}

/** Small enough to pack as a short integer. A collision between two silos could only misjudge a deadlock. */
export function chainTokenOf(siloId: string): number {
  return hashText(siloId) >>> 2;
}

/** Everything that making calls takes, in a client and in a silo alike. */
export class CallingHost implements GrainSource {
  /** As it began. A silo that rejoins has a new id on its links. */
  readonly self: Peer;
  readonly settings: CallingSettings;
  readonly environment: Environment;
  readonly log: Logger;
  readonly types: CallingPlan["types"];
  readonly codec: Codec;
  readonly tracker: CallTracker;
  readonly caller: Caller;
  readonly endpoints: Endpoints = new Endpoints();
  linkSetup: LinkSetup;
  /** Each is called when the set of silos has changed. */
  readonly clusterListeners: (() => void)[] = [];
  /** The running trace, in the form in which it travels. Telemetry replaces it. */
  currentTrace: () => Wire = () => undefined;
  readonly #callerSetup: { chainToken: number } & ConstructorParameters<typeof Caller>[0];
  readonly #closing = new AbortController();
  readonly #references: ReferenceType;
  readonly #known = new WeakSet<Contract>();

  constructor({ self, plan, settings, environment, log, topology, siloCount = () => 0 }: CallingHostSetup) {
    const { limits, clusterId, callTimeoutMs } = settings;
    const { maxMessageBytes, maxDepth, maxPendingCalls, maxContextBytes } = limits;
    setMaxListeners(0, this.#closing.signal);
    this.self = self;
    this.settings = settings;
    this.environment = environment;
    this.log = log;
    this.types = plan.types;
    this.#references = new ReferenceType({
      invoke: (target, method, args) => this.caller.invoke(target, method, args),
    });
    const codec = new Codec({
      types: plan.types,
      runtimeTypes: [this.#references],
      maxDepth,
      maxBytes: maxMessageBytes,
    });
    const { maxPendingBytes = heapShareBytes(environment, 1 / 4) } = limits;
    const tracker = new CallTracker({ clock: environment.clock, codec, topology, maxPendingCalls, maxPendingBytes });
    this.endpoints.handle(HELD_UP, (news: HeldUp, from) => tracker.onHeldUp(from.id, news));
    const chainToken = chainTokenOf(self.id);
    this.codec = codec;
    this.tracker = tracker;
    this.#callerSetup = { environment, codec, tracker, log, callTimeoutMs, maxContextBytes, chainToken };
    this.caller = new Caller(this.#callerSetup);
    for (const filter of plan.outgoingFilters) {
      // The runtime's own calls are no business of an application's filter.
      this.caller.filters.push((call: InterceptedCall, next) =>
        call.method.startsWith("$") || call.grainId.type.startsWith("$") ? next() : filter(call, next),
      );
    }
    this.linkSetup = {
      clock: environment.livenessClock,
      codec: new Codec({ maxDepth: DEEPEST_VALUE, maxBytes: maxMessageBytes + FRAME_ALLOWANCE_BYTES / 2 }),
      log,
      clusterId,
      self,
      maxMessageBytes,
      maxDecodedBytes: heapShareBytes(environment, 1 / 3),
      endpoints: this.endpoints,
      siloCount,
    };
  }

  /** Aborts when the client or silo begins to close. Subscriptions and observers end then. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  beginClosing(): void {
    this.#closing.abort();
  }

  /** From now on, new links and call chains name that silo. */
  actAs(self: Peer): void {
    this.linkSetup = { ...this.linkSetup, self };
    this.#callerSetup.chainToken = chainTokenOf(self.id);
  }

  getGrain<T, Key extends GrainKey>(contract: GrainInterface<T, Key>, key: Key): T {
    if (!this.#known.has(contract)) this.learn(contract);
    const encodedKey = encodeKey(contract.name, contract.key, key, this.settings.limits.maxKeyBytes);
    return new GrainReference({ contract, encodedKey, invoker: this.caller, options: undefined }) as T;
  }

  /** References to this type that arrive in calls or state get this contract. */
  learn(contract: Contract): void {
    methodsOf(contract);
    this.#references.prefer(contract);
    this.#known.add(contract);
  }
}
