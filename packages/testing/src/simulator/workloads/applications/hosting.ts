import type { GrainContext, IncomingFilter } from "@quern/core";
import { sleep } from "@quern/core/environment";
import type { SiloBuilder } from "@quern/silo";
import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { SimulatedHost } from "../../../cluster/index.ts";
import { contractsOf } from "./contracts.ts";
import { throwOddity } from "./oddities.ts";
import type { Target } from "./orders.ts";
import { WorkerGrain, type WorkerNeeds } from "./worker-grain.ts";

/** A wait before a method is part of its turn. It is recorded as a free one, since the method's says what may overlap. */
async function waitBefore(
  needs: WorkerNeeds,
  host: SimulatedHost,
  grain: WorkerGrain | undefined,
  durationMs: number,
): Promise<void> {
  const end = grain && needs.simulation.history.beginTurn(grain.activation, { access: "free" });
  await sleep(host.environment.clock, durationMs);
  end?.();
}

function filterOn(needs: WorkerNeeds, host: SimulatedHost): IncomingFilter {
  return async ({ grain, args: [callId] }, next) => {
    if (!(grain instanceof WorkerGrain) || typeof callId !== "number") return next();
    const { filterMs, throwsIn } = needs.orderOf(callId);
    if (filterMs > 0) await waitBefore(needs, host, grain, filterMs);
    return throwsIn === "filter" ? throwOddity(needs.simulation.random) : next();
  };
}

function validatorOn(
  needs: WorkerNeeds,
  host: SimulatedHost,
  latest: ReadonlyMap<Target, WorkerGrain>,
): StandardSchemaV1<number> {
  const validate = async (given: unknown): Promise<{ value: number }> => {
    const value = given as number;
    const { target, validatorMs, throwsIn } = needs.orderOf(value);
    if (validatorMs > 0) await waitBefore(needs, host, latest.get(target), validatorMs);
    return throwsIn === "validator" ? throwOddity(needs.simulation.random) : { value };
  };
  return { "~standard": { version: 1, vendor: "quern", validate } };
}

/** Adds the application's grains to a silo, with its filter and validator. */
export function hostWorkers(
  builder: SiloBuilder,
  host: SimulatedHost,
  needs: WorkerNeeds,
  targets: readonly Target[],
): void {
  const { traits, placement } = needs.application;
  // A validator is not told its instance.
  const latest = new Map<Target, WorkerGrain>();
  const validator = traits.has("validators") ? validatorOn(needs, host, latest) : undefined;
  if (traits.has("filters")) builder.addIncomingFilter(filterOn(needs, host));
  const construct = (context: GrainContext): WorkerGrain => {
    const target = targets.find(({ key }) => key === context.key) as Target;
    const grain = new WorkerGrain(context, needs, host, target);
    latest.set(target, grain);
    return grain;
  };
  builder
    .addGrainFactory(contractsOf("Plain", validator).single, construct, { placement })
    .addGrainFactory(contractsOf("Reentrant", validator).single, construct, { placement, reentrant: true })
    .addGrainFactory(contractsOf("Stateless", validator).pooled, construct, { statelessWorker: { maxWorkers: 3 } });
}
