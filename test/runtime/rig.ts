import { sleep } from "@quern/core/environment";
import { type GrainContext, grainInterface } from "quern";
import type { GrainOptions, SiloBuilder } from "quern/silo";
import { type SimulatedHost, type TestCluster, type TestClusterOptions, testCluster } from "quern/testing";
import { onTestFinished } from "vitest";

/** A cluster that stops with the test. */
export async function cluster(options: TestClusterOptions): Promise<TestCluster> {
  const started = await testCluster({ ...options, siloOptions: { logLevel: "silent", ...options.siloOptions } });
  onTestFinished(() => started.stop());
  return started;
}

export type Methods = Record<string, (...args: any[]) => Promise<any>>;
export interface Tools {
  context: GrainContext;
  /** On the simulated clock. */
  wait: (ms: number) => Promise<void>;
}

/** A contract and its grain in one go, for tests in which the types are not the point. */
export function grain(
  name: string,
  methods: Record<string, object>,
  make: (tools: Tools) => object,
  options?: GrainOptions,
  version = 1,
) {
  const contract = grainInterface<Record<string, any>>(name, { methods: methods as never, version });
  const add = (builder: SiloBuilder, host?: SimulatedHost) =>
    builder.addGrainFactory(
      contract,
      (context) => make({ context, wait: (ms) => sleep(host!.environment.clock, ms) }),
      options,
    );
  return { contract, add };
}

export function hosting(...grains: ReturnType<typeof grain>[]) {
  return (builder: SiloBuilder, host: SimulatedHost) => grains.forEach(({ add }) => add(builder, host));
}

export const never = () => new Promise<never>(() => {});

export function failure(work: Promise<unknown>): Promise<any> {
  return work.then(
    (value) => Promise.reject(new Error(`Expected a failure, and got ${JSON.stringify(value)}.`)),
    (error) => error,
  );
}

/** A logger that keeps its lines. */
export function recordingLogger(lines: any[] = [], bound = {}) {
  const at = (level: string) => (fields: object, message: string) =>
    void lines.push({ level, message, ...bound, ...fields });
  const child = (more: object): any => recordingLogger(lines, { ...bound, ...more });
  return { lines, debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error"), child };
}
