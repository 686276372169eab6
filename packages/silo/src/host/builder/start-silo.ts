import { joinAddress } from "@quern/client/transport/grpc";
import { surroundingsOf } from "@quern/client/calling/calling-host";
import { FRAME_ALLOWANCE_BYTES } from "@quern/client/transport/links";
import { inScope } from "@quern/core/calls";
import { type Channel, type ChannelEvents, deferred, type Listener } from "@quern/core/environment";
import type { EvictedError } from "@quern/core/errors";
import { Lifecycle } from "@quern/core/lifecycle";
import { disconnect, leave, Providers, Services, Succession } from "../wiring/index.ts";
import type { SiloSettings } from "../options/index.ts";
import { providerChoices, type SiloPlan } from "./plan.ts";
import { RunningSilo, type Silo } from "./silo.ts";

/** Takes a silo through its stages. If one fails, those before it are undone. */
export async function startSilo(plan: SiloPlan, settings: SiloSettings): Promise<Silo> {
  const { environment, log } = surroundingsOf(plan, settings);
  const { startTimeoutMs, stopTimeoutMs, host, port, limits } = settings;
  const lifecycle = new Lifecycle({ clock: environment.clock, log, startTimeoutMs, stopTimeoutMs });
  const providers = new Providers(providerChoices(plan));
  const services = new Services(new Map(plan.services));
  const closed = deferred();
  let listener: Listener;
  let succession: Succession | undefined;
  let silo!: Silo;
  let eviction: EvictedError | undefined;
  // An application that does not watch for an eviction must not be ended by it.
  closed.promise.catch(() => {});

  const stop = async (): Promise<void> => {
    await inScope(undefined, () => lifecycle.stop());
    if (eviction === undefined) closed.resolve();
    else closed.reject(eviction);
  };
  const onEnded = (error: EvictedError): void => {
    eviction = error;
    void stop();
  };
  const accept = (channel: Channel): ChannelEvents => {
    if (succession !== undefined) return succession.current.runtime.server.accept(channel);
    channel.destroy();
    return { onFrame() {}, onDrain() {}, onClose() {} };
  };
  const assemble = (): void => {
    const address = joinAddress(settings.advertisedHost ?? host, listener.port);
    const { grains, sources, sinks, retiredSinks } = plan;
    const outside = { sources, sinks, retiredSinks };
    const line = new Succession({
      settings,
      plan,
      environment,
      log,
      providers,
      address,
      services,
      grains,
      outside,
      onEnded,
    });
    succession = line;
    lifecycle.add({ name: "the runtime", stage: "runtime", stop: () => disconnect(line.current.runtime) });
    lifecycle.add({ name: "the services", stage: "runtime", stop: () => services.dispose(log) });
    lifecycle.add({ name: "the features", stage: "runtime", stop: () => line.current.closeFeatures() });
    lifecycle.add({
      name: "the grain types",
      stage: "runtime",
      async start() {
        await line.equip();
        silo = new RunningSilo({ features: () => line.current.features, closed: closed.promise, stop });
        lifecycle.add({
          name: "the cluster",
          stage: "cluster",
          start: () => line.joinFirst(),
          async stop(signal) {
            line.close();
            const { features, runtime } = line.current;
            await features.reminders.close();
            if (eviction === undefined) await leave(runtime, signal);
          },
        });
        for (const make of plan.attachments) lifecycle.add(make(silo));
        for (const participant of plan.participants.filter(isLate)) lifecycle.add(participant);
        for (const [index, task] of plan.startupTasks.entries()) {
          lifecycle.add({ name: `startup task ${index + 1}`, stage: "active", start: (signal) => task(silo, signal) });
        }
      },
    });
  };

  for (const participant of providers.participants(environment, log)) lifecycle.add(participant);
  lifecycle.add({
    name: "the listener",
    stage: "network",
    async start() {
      const maxFrameBytes = limits.maxMessageBytes + FRAME_ALLOWANCE_BYTES;
      listener = await environment.network.listen({ host, port, maxFrameBytes }, accept);
    },
    stop: () => listener.close(),
  });
  lifecycle.add({ name: "the silo", stage: "runtime", start: assemble });
  for (const participant of plan.participants) if (!isLate(participant)) lifecycle.add(participant);
  await inScope(undefined, () => lifecycle.start());
  succession?.noteStarted();
  return silo;
}

/** Within a stage, the application's participants start after the runtime's own. */
function isLate({ stage }: SiloPlan["participants"][number]): boolean {
  return stage !== "providers" && stage !== "network";
}
