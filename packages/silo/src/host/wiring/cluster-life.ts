import { settlesWithin } from "@quern/core/environment";
import { ActivationEndedError, SiloUnavailableError } from "@quern/core/errors";
import type { GrainType } from "../../grains/catalog/index.ts";
import { isRelayed } from "../../grains/dispatch/index.ts";
import type { SiloRuntime } from "./silo-runtime.ts";

const RECOVERY_PATIENCE_MS = 1_000;
const LAST_CALLS_MS = 3_000;
const MIGRATIONS_AT_ONCE = 256;
const DEACTIVATIONS_AT_ONCE = 2_000;
/** A batch of a drain waits no longer for its slow grains, which then move when they can. */
const BATCH_PATIENCE_MS = 250;
/** The rest is for sending on the calls that waited behind a turn that had to be fenced. */
const TURNS_SHARE_OF_STOP = 0.98;

function stoppedInMidTurn(): ActivationEndedError {
  return new ActivationEndedError(
    "The grain's silo stopped before the turn had ended. If it needs longer, raise stopTimeoutMs.",
  );
}

/** Joins the cluster. When it resolves, the silo takes calls. */
export async function join(runtime: SiloRuntime): Promise<void> {
  const { membership, directory, environment, log } = runtime;
  runtime.sealCatalog();
  await membership.announce();
  await membership.activate();
  // Not for long: a recovery that waits out a dead silo's lease should hold up only the calls that need it.
  await settlesWithin(environment.livenessClock, RECOVERY_PATIENCE_MS, directory.settled());
  log.info({ address: runtime.address }, "The silo has started");
}

async function deactivateAll({ catalog, environment }: SiloRuntime, endAt: number, signal: AbortSignal): Promise<void> {
  while (catalog.count > 0 && !signal.aborted) {
    const ending: Promise<void>[] = [];
    let begun = 0;
    for (const activation of catalog.all()) {
      const gone = activation.retire("shutdown", { withinMs: Math.max(0, endAt - environment.clock.now()) });
      if (!activation.isGone) ending.push(gone);
      // Heartbeats must go on while a million grains end.
      if (++begun % DEACTIVATIONS_AT_ONCE === 0) await new Promise<void>((resolve) => environment.clock.defer(resolve));
    }
    await Promise.all(ending);
  }
}

/** Takes no new activations, lets running turns finish, and sends the waiting calls to the other silos. */
export async function leave(runtime: SiloRuntime, signal: AbortSignal): Promise<void> {
  const { cluster, membership, host, environment, log } = runtime;
  const endAt = environment.clock.now() + TURNS_SHARE_OF_STOP * runtime.settings.stopTimeoutMs;
  // The steps that follow take away what grains use, so none may outlast this one.
  signal.addEventListener("abort", () => {
    cluster.isLeaving = true;
    runtime.catalog.close(stoppedInMidTurn());
  });
  host.beginClosing();
  runtime.rebalancer?.close();
  // With nobody to hand over to, the calls made so far can only run here.
  if (cluster.active.length === 1) await settlesWithin(environment.clock, LAST_CALLS_MS, host.tracker.settled());
  cluster.isLeaving = true;
  await membership.leave().catch((err: unknown) => log.warn({ err }, "Could not record that this silo is leaving"));
  await deactivateAll(runtime, endAt, signal);
  if (cluster.active.length === 0) return;
  await settlesWithin(environment.clock, endAt - environment.clock.now(), host.tracker.settled(isRelayed));
}

/** As `leave`, but the grains take their memory along, and the silo runs on. */
export async function drain(runtime: SiloRuntime): Promise<void> {
  const { cluster, membership, catalog, rebalancer, handOver, environment, settings } = runtime;
  await membership.leave();
  cluster.isLeaving = true;
  rebalancer?.close();
  await handOver.peersRecovered();
  const all = [...catalog.all()];
  const batches: Promise<unknown>[] = [];
  for (let at = 0; at < all.length; at += MIGRATIONS_AT_ONCE) {
    const ending = all.slice(at, at + MIGRATIONS_AT_ONCE).map((activation) => {
      const destination = destinationOf(runtime, catalog.typeOf(activation.grainType));
      return activation.retire("migration", { destination, withinMs: settings.stopTimeoutMs });
    });
    const batch = Promise.all(ending);
    batches.push(batch);
    await settlesWithin(environment.clock, BATCH_PATIENCE_MS, batch);
    await handOver.settled();
  }
  await Promise.all(batches);
  await handOver.settled();
}

function destinationOf({ placer, log }: SiloRuntime, type: GrainType): string | undefined {
  try {
    return type.isStateless ? undefined : placer.migrationTarget(type, undefined);
  } catch (err) {
    log.warn({ err, grainType: type.name }, "A placementFilter failed, so a grain leaves without its memory");
    return undefined;
  }
}

/** Ends every activation now, as a silo must that has been evicted. */
export function halt(runtime: SiloRuntime, reason: string): void {
  runtime.cluster.isLeaving = true;
  runtime.stage = "ended";
  runtime.membership.halt();
  runtime.catalog.close(new SiloUnavailableError(`The grain's silo has stopped: ${reason}`));
  runtime.host.tracker.close(reason);
}

/** The last step that needs the network. Replies leave before the lease is given up. */
export async function disconnect(runtime: SiloRuntime): Promise<void> {
  const { host, cluster, catalog, directory, server, membership, site, environment, settings } = runtime;
  const { tracker } = host;
  cluster.isLeaving = true;
  runtime.rebalancer?.close();
  runtime.shedder.close();
  host.beginClosing();
  catalog.close(stoppedInMidTurn());
  tracker.refuseNew("this silo has stopped.");
  const graceMs = cluster.active.some(({ id }) => id !== runtime.id) ? settings.stopTimeoutMs * 0.6 : 0;
  // Nobody is left to hear how a delivery ends.
  const awaited = tracker.settled(({ headers }) => headers?.delivery !== true);
  await settlesWithin(environment.clock, graceMs, awaited);
  tracker.close("this silo has stopped.");
  await settlesWithin(
    environment.clock,
    LAST_CALLS_MS,
    Promise.all([...runtime.storage.values()].map((each) => each.drain())),
  );
  directory.close();
  // After a stall the lease is a heartbeat away. Without it, the calls that never started would fail as "unknown".
  if (!site.lease.isHeld() && runtime.stage === "running") {
    await settlesWithin(environment.livenessClock, LAST_CALLS_MS, site.lease.renewal());
  }
  const goodbye = server.close(site.lease.isHeld() && !site.lease.hasWaiters);
  await membership.finish();
  runtime.pool.close();
  await goodbye;
  runtime.stage = "ended";
}
