import { CallingBuilder, checkFunction, loggerOf } from "@quern/client/calling/calling-host";
import type { IncomingFilter } from "@quern/core/calls";
import { type Configuration, overrideOptions } from "@quern/core/loaded-config";
import { type Contract, type GrainInterface, type GrainKey, methodsOf } from "@quern/core/contracts";
import type { Logger } from "@quern/core/environment";
import { ConfigError, messageOf, ProviderConfigError } from "@quern/core/errors";
import type { GrainContext, ServiceToken } from "@quern/core/grains";
import { type LifecycleParticipant, STAGES } from "@quern/core/lifecycle";
import { checkName, parseOptions } from "@quern/core/option-parsing";
import type { BackEnd, Role, Sink, Source } from "@quern/core/stores";
import type { SinkOptions, SourceOptions } from "@quern/core/streams";
import { type GrainOptions, grainOptionsSchema } from "../../grains/catalog/index.ts";
import { checkSink } from "../../messaging/sinks/index.ts";
import { checkSource } from "../../messaging/sources/index.ts";
import type { GrainRegistration, ServiceFactory } from "../wiring/index.ts";
import type { Authenticate } from "../security/index.ts";
import { checkExposure, type SiloOptions, type SiloSettings, siloOptionsSchema } from "../options/index.ts";
import { copyPlan, emptyPlan, type SiloPlan } from "./plan.ts";
import { checkedSettings, importDefault, type PluginOf } from "./plugins.ts";
import { runUntilSignal } from "./signals.ts";
import type { Silo } from "./silo.ts";
import { startSilo } from "./start-silo.ts";

/** A named bundle of registrations, with settings of its own. It is trusted code. */
export type Plugin<Settings = unknown> = PluginOf<SiloBuilder, Settings>;

function checkBackEnd(method: string, backEnd: BackEnd): void {
  if (typeof backEnd?.open === "function" && Array.isArray(backEnd.roles)) return;
  throw new ProviderConfigError(`${method} takes a back end, as in ${method}(sqlite({ path: "app.db" })).`);
}

/** Collects what a silo needs, and checks each part as it is given. Nothing starts until `start` or `run`. */
export class SiloBuilder extends CallingBuilder {
  #options: SiloOptions = {};
  #plan: SiloPlan = emptyPlan();

  constructor(options: SiloOptions) {
    super(() => this.#plan);
    this.configure(options);
  }

  /** Overrides options one by one. */
  configure(options: SiloOptions): this {
    const merged = overrideOptions(this.#options, options);
    parseOptions("siloBuilder", siloOptionsSchema, merged);
    this.#options = merged;
    return this;
  }

  /** Uses the back end for every role that it offers, except the directory, under the name "default". */
  use(backEnd: BackEnd): this {
    checkBackEnd("use", backEnd);
    this.#plan.used.push(backEnd);
    return this;
  }

  useClustering(backEnd: BackEnd): this {
    return this.#provide("useClustering", "membership", "default", backEnd);
  }

  /** Keeps the grain directory in a database, in place of the silos' memory. Every silo must do the same. */
  useDirectory(backEnd: BackEnd): this {
    return this.#provide("useDirectory", "directory", "default", backEnd);
  }

  useReminders(backEnd: BackEnd): this {
    return this.#provide("useReminders", "reminders", "default", backEnd);
  }

  addStorage(name: string, backEnd: BackEnd): this {
    return this.#provide("addStorage", "state", name, backEnd);
  }

  /** A back end that also offers state keeps the subscriptions. For another, the storage provider "default" does. */
  addStreams(name: string, backEnd: BackEnd): this {
    return this.#provide("addStreams", "streams", name, backEnd);
  }

  addJournals(name: string, backEnd: BackEnd): this {
    return this.#provide("addJournals", "journals", name, backEnd);
  }

  /** Reads messages that another system writes, and publishes what `decode` makes of them. Its positions are kept under the name. */
  addSource(name: string, source: Source, options: SourceOptions): this {
    this.#claim(
      "source",
      name,
      this.#plan.sources.map((each) => each.name),
    );
    this.#plan.sources.push(checkSource(name, source, options));
    return this;
  }

  /** Writes the events of a stream namespace to another system: at least once, and in order for each stream. */
  addSink<Event>(name: string, sink: Sink, options: SinkOptions<Event>): this {
    this.#claimSink(name);
    this.#plan.sinks.push(checkSink(name, sink, options));
    return this;
  }

  /** Events wait for a sink that no silo has. Deploy this once in place of its `addSink`, and they no longer do. */
  retireSink(name: string): this {
    this.#claimSink(name);
    this.#plan.retiredSinks.push(name);
    return this;
  }

  addGrain<T, Key extends GrainKey>(
    contract: GrainInterface<T, Key>,
    grainClass: new (context: GrainContext<NoInfer<Key>>) => NoInfer<T>,
    options?: GrainOptions,
  ): this {
    if (typeof grainClass?.prototype !== "object") {
      throw new ConfigError(
        "addGrain takes a contract and a class. For a function that makes the grain, use addGrainFactory.",
      );
    }
    return this.#addGrain(contract, (context: GrainContext<Key>) => new grainClass(context), grainClass, options);
  }

  addGrainFactory<T, Key extends GrainKey>(
    contract: GrainInterface<T, Key>,
    create: (context: GrainContext<NoInfer<Key>>) => NoInfer<T>,
    options?: GrainOptions,
  ): this {
    return this.#addGrain(contract, create, create, options);
  }

  #addGrain(contract: Contract, create: (context: never) => unknown, source: object, options: GrainOptions = {}): this {
    methodsOf(contract);
    checkFunction("addGrainFactory", create, "Contract, (context) => new MyGrain(context)");
    parseOptions(`the grain type "${contract.name}"`, grainOptionsSchema, options);
    this.#claim(
      "grain type",
      contract.name,
      this.#plan.grains.map((grain) => grain.contract.name),
    );
    this.#plan.grains.push({ contract, create: create as GrainRegistration["create"], source, options });
    return this;
  }

  /** The service is made when a grain first wants it, and disposed at the stop if it is disposable. */
  addService<T>(token: ServiceToken<T>, create: ServiceFactory<NoInfer<T>>): this {
    checkFunction("addService", create, "Token, () => new Service()");
    this.#claim(
      "service",
      token?.name,
      this.#plan.services.map(([name]) => name),
    );
    this.#plan.services.push([token.name, create]);
    return this;
  }

  /** Wraps every call to this silo's grains, inside its turn. The first one added is outermost. */
  addIncomingFilter(filter: IncomingFilter): this {
    checkFunction("addIncomingFilter", filter, "(call, next) => next()");
    this.#plan.incomingFilters.push(filter);
    return this;
  }

  /** Decides who each client is, once for each connection and for each request to a gateway. */
  authenticateClients(authenticate: Authenticate): this {
    checkFunction("authenticateClients", authenticate, "async ({ token }) => ({ id: await verify(token) })");
    if (this.#plan.authenticate !== undefined) throw new ConfigError("authenticateClients is called twice. Keep one.");
    this.#plan.authenticate = authenticate;
    return this;
  }

  /** A function gets the silo before it has started, and its participant's stage must be "application" or later. */
  addLifecycleParticipant(participant: LifecycleParticipant | ((silo: Silo) => LifecycleParticipant)): this {
    if (typeof participant === "function") {
      this.#plan.attachments.push(participant);
      return this;
    }
    if (typeof participant?.name !== "string" || !STAGES.includes(participant.stage ?? "application")) {
      throw new ConfigError(
        `A lifecycle participant needs a name, and its stage must be one of: ${STAGES.join(", ")}.`,
      );
    }
    this.#plan.participants.push(participant);
    return this;
  }

  /** Runs once the silo takes calls. If it throws, the start fails. */
  addStartupTask(task: (silo: Silo, signal: AbortSignal) => unknown): this {
    checkFunction("addStartupTask", task, "async (silo) => {}");
    this.#plan.startupTasks.push(task);
    return this;
  }

  /** If the plugin throws, nothing that it added stays. */
  addPlugin<Settings>(plugin: Plugin<Settings>, settings?: unknown): this {
    if (typeof plugin?.configure !== "function")
      throw new ConfigError("A plugin is an object with a name and configure(builder).");
    const [plan, options] = [copyPlan(this.#plan), this.#options];
    try {
      this.#claim("plugin", plugin.name, [...plan.pluginNames, "quern"]);
      this.#plan.pluginNames.push(plugin.name);
      const outcome: unknown = plugin.configure(this, checkedSettings(plugin, settings));
      if (!(outcome instanceof Promise)) return this;
      outcome.catch(() => {});
      throw new Error("configure must not be asynchronous. Do such work in a lifecycle participant.");
    } catch (cause) {
      [this.#plan, this.#options] = [plan, options];
      throw new ConfigError(`The plugin "${plugin.name}" is broken: ${messageOf(cause)}`, { cause });
    }
  }

  /** Resolves once the silo has joined its cluster and its startup tasks have run. It may be called again for another. */
  async start(): Promise<Silo> {
    const own = new SiloBuilder(this.#options);
    const { config } = (own.#plan = copyPlan(this.#plan));
    const settingsNow = (): SiloSettings =>
      parseOptions("siloBuilder", siloOptionsSchema, overrideOptions(own.#options, config?.silo ?? {}));
    if (config !== undefined) await own.#addModules(config, loggerOf(own.#plan, settingsNow()));
    const settings = settingsNow();
    checkExposure(settings);
    return startSilo(own.#plan, settings);
  }

  /** As `start`, and then stops on SIGINT or SIGTERM. If the silo is evicted, the process's exit code becomes 1. */
  run(): Promise<Silo> {
    return runUntilSignal(() => this.start());
  }

  async #addModules(config: Configuration, log: Logger): Promise<void> {
    for (const specifier of config.grains) {
      const add = await importDefault(specifier, config, "The grains module");
      if (typeof add !== "function") {
        throw new ConfigError(
          `"${specifier}" must export a default function, as in (builder) => builder.addGrain(...).`,
        );
      }
      await add(this);
    }
    for (const named of config.plugins) {
      const { module, settings, optional } = typeof named === "string" ? { module: named } : named;
      try {
        const plugin = (await importDefault(module, config, "The plugin")) as Plugin;
        if (typeof plugin?.configure !== "function") {
          throw new ConfigError(
            `The plugin "${module}" must have a default export with a name and configure(builder).`,
          );
        }
        this.addPlugin(plugin, settings);
      } catch (err) {
        if (!optional) throw err;
        log.warn({ err, plugin: module }, "An optional plugin is broken, and was left out");
      }
    }
  }

  #claim(subject: string, name: unknown, taken: readonly string[]): void {
    checkName(subject, name);
    if (taken.includes(name)) throw new ConfigError(`The ${subject} name "${name}" is taken. Use each name once.`);
  }

  #claimSink(name: string): void {
    this.#claim("sink", name, [...this.#plan.sinks.map((each) => each.name), ...this.#plan.retiredSinks]);
  }

  #provide(method: string, role: Role, name: string, backEnd: BackEnd): this {
    const taken = this.#plan.providers.filter((choice) => choice.role === role).map((choice) => choice.name);
    this.#claim(`${role} provider`, name, taken);
    checkBackEnd(method, backEnd);
    if (!backEnd.roles.includes(role)) {
      throw new ProviderConfigError(
        `${method} needs the role "${role}", and ${backEnd.kind} offers only ${backEnd.roles.join(", ")}.`,
      );
    }
    this.#plan.providers.push({ role, name, backEnd });
    return this;
  }
}

/** Begins a silo. With no clustering, it stands alone. */
export function siloBuilder(options: SiloOptions = {}): SiloBuilder {
  return new SiloBuilder(options);
}
