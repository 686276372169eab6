import { type GrainInterface, grainInterface } from "@quern/core";
import type { StandardSchemaV1 } from "@standard-schema/spec";
import { ONE_WAY_TIMEOUT_MS } from "./application.ts";
import type { WorkerType } from "./orders.ts";

/** A pool has no one activation to pull items from. */
export interface PoolWorker {
  /** These four carry out the order with that id, and give the id of the last write before it. */
  work(callId: number): Promise<number>;
  look(callId: number): Promise<number>;
  tell(callId: number): Promise<void>;
  repeat(callId: number): Promise<number>;
  kept(): Promise<number[]>;
}

export interface Worker extends PoolWorker {
  /** Counts from 0. */
  items(callId: number, count: number): AsyncIterable<number>;
}

interface Contracts {
  readonly pooled: GrainInterface<PoolWorker>;
  readonly single: GrainInterface<Worker>;
}

/** A validator waits on its own silo's clock, so each silo has contracts of its own. */
export function contractsOf(type: WorkerType, validator?: StandardSchemaV1<number>): Contracts {
  const checked = validator === undefined ? {} : { args: [validator] as const };
  const methods = {
    work: checked,
    look: { ...checked, readOnly: true },
    tell: { ...checked, oneWay: true, timeoutMs: ONE_WAY_TIMEOUT_MS },
    repeat: { ...checked, idempotent: true },
    kept: {},
  } as const;
  return {
    pooled: grainInterface<PoolWorker>(type, { methods }),
    single: grainInterface<Worker>(type, { methods: { ...methods, items: { streaming: true } } }),
  };
}

/** As callers have them. */
export const WORKERS: Readonly<Record<WorkerType, GrainInterface<Worker>>> = {
  Plain: contractsOf("Plain").single,
  Reentrant: contractsOf("Reentrant").single,
  Stateless: contractsOf("Stateless").single,
};
