import type { Contract } from "@quern/core/contracts";
import { type MethodDecorator, validateArguments } from "../../grains/catalog/index.ts";
import type { Deliveries } from "../../grains/deliveries/index.ts";
import type { Commits } from "../../storage/commits/index.ts";
import type { ClusterManagement } from "../management/index.ts";
import type { ObserverGateway } from "../../messaging/observers/index.ts";
import type { ReminderService } from "../../messaging/reminders/index.ts";
import type { Services } from "./services.ts";
import type { SiloRuntime } from "./silo-runtime.ts";
import { streamingMethods } from "../../grains/streaming-methods/index.ts";
import type { StreamService } from "../../messaging/streams/index.ts";
import type { Transactions } from "../../storage/transactions/index.ts";
import { wireCommits } from "./wire-commits.ts";
import { wireTransactions } from "./wire-storage.ts";
import type { ContextNeeds } from "../grain-context/index.ts";
import { wireContext } from "./wire-context.ts";
import { wireDeliveries } from "./wire-deliveries.ts";
import { wireManagement } from "./wire-management.ts";
import { wireSink, wireSource } from "./wire-outside.ts";
import { type SinkRegistration, type SinkService, sinkGrain } from "../../messaging/sinks/index.ts";
import type { SourceRegistration, SourceService } from "../../messaging/sources/index.ts";
import { wireObservers, wireReminders, wireStreams } from "./wire-messaging.ts";

/** What joins a silo to other systems. */
export interface Outside {
  readonly sources: readonly SourceRegistration[];
  readonly sinks: readonly SinkRegistration[];
  readonly retiredSinks: readonly string[];
}

/** What a silo offers beyond calls. Each plugs into the runtime, which knows none of them. */
export class Features {
  readonly runtime: SiloRuntime;
  readonly services: Services;
  readonly deliveries: Deliveries;
  readonly reminders: ReminderService;
  readonly observers: ObserverGateway;
  readonly streams: StreamService;
  readonly sources: readonly SourceService[];
  readonly sinks: readonly SinkService[];
  readonly commits: Commits;
  readonly transactions: Transactions;
  readonly management: ClusterManagement;
  /** Those that this silo hosts. */
  readonly contracts: Contract[] = [];
  /** A checksum of each grain type's source, by which a repeated request knows that the code has changed. */
  readonly codes: Map<string, number> = new Map();
  readonly contextNeeds: ContextNeeds;
  /** Innermost first. */
  readonly decorators: readonly MethodDecorator[];

  constructor(runtime: SiloRuntime, services: Services, outside: Outside) {
    this.runtime = runtime;
    this.services = services;
    this.deliveries = wireDeliveries(runtime);
    this.reminders = wireReminders(runtime, this.deliveries);
    this.observers = wireObservers(runtime);
    const { reminders, deliveries, codes } = this;
    const checkEvent = (provider: string, bytes: Uint8Array): void => this.streams.checkEvent(provider, bytes);
    this.commits = wireCommits(runtime, { reminders, deliveries, codes, checkEvent });
    this.streams = wireStreams(runtime, deliveries, this.commits);
    this.sources = outside.sources.map((source) => wireSource(runtime, this.streams, source));
    this.transactions = wireTransactions(runtime);
    this.management = wireManagement(runtime, this.streams, this.contracts);
    this.contextNeeds = wireContext(runtime, this);
    this.sinks = outside.sinks.map((sink) => wireSink(runtime, this.contextNeeds, sink));
    for (const name of outside.retiredSinks) runtime.catalog.add(sinkGrain(name, []));
    this.decorators = [
      validateArguments,
      streamingMethods(runtime.catalog),
      this.transactions.decorator,
      this.commits.requests.decorator,
    ];
  }
}
