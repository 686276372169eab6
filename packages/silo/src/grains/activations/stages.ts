import { type Deferred, deferred } from "@quern/core/environment";
import type { DeactivationReason, GrainHooks } from "@quern/core/grains";
import type { Parcel } from "../parts/index.ts";
import type { Job } from "./job-turn.ts";
import type { Turn, TurnHost } from "./turn.ts";

export const DEACTIVATE_HOOK = "$deactivate";

interface Staged extends TurnHost {
  readonly instance: GrainHooks | undefined;
  readonly isRunningTurns: boolean;
  runHook(job: Job): Promise<unknown>;
  onPartsStarted(): void;
}

interface Winding {
  readonly reason: DeactivationReason;
  readonly destination: string | undefined;
  drained: Deferred<void> | undefined;
  parcel: Parcel | undefined;
}

/** Loads the parts and runs the hooks. Gives undefined if there is nothing to wait for. */
export function startUp(activation: Staged, turn: Turn, parcel: Parcel | undefined): Promise<void> | undefined {
  const { instance, parts, site } = activation;
  if (parts.length === 0 && parcel === undefined && instance?.onActivate === undefined) return undefined;
  return (async (): Promise<void> => {
    await Promise.all(parts.map(async (part) => part.load?.(parcel)));
    while (activation.clearToWrite() !== undefined) await site.lease.renewal();
    for (const part of parts) part.start?.();
    activation.onPartsStarted();
    try {
      // Its type says void, which does not keep it from being async.
      if (parcel !== undefined && "memory" in parcel)
        await Promise.resolve<unknown>(instance?.onRehydrate?.(site.codec.restore(parcel.memory)));
      await turn.proceed(() => instance?.onActivate?.(turn.signal));
    } catch (error) {
      await Promise.allSettled(parts.map(async (part) => part.beforeFailure?.()));
      throw error;
    }
  })();
}

async function drain(activation: Staged, winding: Winding): Promise<void> {
  while (activation.isRunningTurns) {
    winding.drained = deferred();
    await winding.drained.promise;
  }
}

async function pack({ instance, parts, site }: Staged): Promise<Parcel> {
  const parcel: Parcel = {};
  for (const part of parts) part.pack?.(parcel);
  if (instance?.onDehydrate !== undefined)
    parcel.memory = site.codec.capture(await instance.onDehydrate(), "onDehydrate()");
  return parcel;
}

function hasDeactivationHook(instance: GrainHooks | undefined): boolean {
  try {
    return instance?.onDeactivate !== undefined;
  } catch {
    // It is a getter that throws. Running it reports that.
    return true;
  }
}

/**
 * Runs the hook and finishes the parts, once no turn runs. Gives undefined if there is nothing to wait for, and never
 * rejects. `isSound` says that the activation holds no value that failed to persist.
 */
export function windDown(activation: Staged, winding: Winding, isSound: () => boolean): Promise<void> | undefined {
  const { instance, parts, site } = activation;
  const hasHook = hasDeactivationHook(instance);
  const isMoving = winding.destination !== undefined;
  if (parts.length === 0 && !isMoving && !hasHook) return undefined;
  return (async (): Promise<void> => {
    await drain(activation, winding);
    let hasFailed = false;
    if (hasHook) {
      while (!activation.isGone && !site.lease.isHeld()) await site.lease.renewal();
      if (activation.isGone) return;
      const run = (turn: Turn): unknown => instance?.onDeactivate?.(winding.reason, turn.signal);
      await activation
        .runHook({ name: DEACTIVATE_HOOK, access: "write", keepsAlive: false, run })
        .catch((err: unknown) => {
          hasFailed = true;
          if (!activation.isGone) activation.log.warn({ err }, "onDeactivate failed");
        });
      await drain(activation, winding);
    }
    await Promise.allSettled(parts.map(async (part) => part.finish?.()));
    if (isMoving && !hasFailed && isSound() && !activation.isGone) winding.parcel = await pack(activation);
  })().catch((err: unknown) =>
    activation.log.warn({ err }, "A grain moves without its memory, which could not be packed"),
  );
}
