import type { Contract } from "@quern/core/contracts";
import { type MethodDecorator, validateArguments } from "../../grains/catalog/index.ts";
import type { Commits } from "../../storage/commits/index.ts";
import type { ClusterManagement } from "../management/index.ts";
import type { ObserverGateway } from "../../messaging/observers/index.ts";
import type { ReminderService } from "../../messaging/reminders/index.ts";
import type { Services, SiloRuntime } from "./index.ts";
import { streamingMethods } from "../../grains/streaming-methods/index.ts";
import type { StreamService } from "../../messaging/streams/index.ts";
import type { Transactions } from "../../storage/transactions/index.ts";
import { wireCommits, wireTransactions } from "./wire-storage.ts";
import { wireManagement } from "./wire-management.ts";
import { wireObservers, wireReminders, wireStreams } from "./wire-messaging.ts";

/** What a silo offers beyond calls. Each plugs into the runtime, which knows none of them. */
export class Features {
  readonly runtime: SiloRuntime;
  readonly services: Services;
  readonly reminders: ReminderService;
  readonly observers: ObserverGateway;
  readonly streams: StreamService;
  readonly commits: Commits;
  readonly transactions: Transactions;
  readonly management: ClusterManagement;
  /** Those that this silo hosts. */
  readonly contracts: Contract[] = [];
  /** Innermost first. */
  readonly decorators: readonly MethodDecorator[];

  constructor(runtime: SiloRuntime, services: Services) {
    this.runtime = runtime;
    this.services = services;
    this.reminders = wireReminders(runtime);
    this.observers = wireObservers(runtime);
    this.streams = wireStreams(runtime);
    this.commits = wireCommits(runtime, this.reminders, this.streams);
    this.transactions = wireTransactions(runtime);
    this.management = wireManagement(runtime, this.streams, this.contracts);
    this.decorators = [validateArguments, streamingMethods(runtime.catalog), this.transactions.decorator];
  }
}
