import type { Client, ClientBuilder } from "@quern/client";
import type { Silo, SiloBuilder } from "@quern/silo";
import type { CallRecord, Violation } from "../checkers/index.ts";
import type { SimulatedCluster, SimulatedHost } from "../cluster/index.ts";
import type { SeededRandom } from "../world/index.ts";
import type { History } from "./history.ts";

/** What a workload can use of the run that it is part of. */
export interface Simulation {
  readonly cluster: SimulatedCluster;
  /** The only randomness that a workload may use. */
  readonly random: SeededRandom;
  readonly history: History;
  /** The history's position at the first fault that may fail a call; infinity while there has been none. */
  readonly firstFailureAt: number;
  /** The run has met the documented exception to single activation, so only durability is promised. */
  readonly wasSplit: boolean;
  /** A client can reach no silo but those that are leaving, so its calls wait. */
  readonly isClientStranded: boolean;
  /** False once the faults have ended. */
  readonly isBusy: boolean;
  /** Whether the workload may itself harm a silo now, as a call that crashes one does. */
  readonly mayHarm: boolean;
  /** Records such harm, which lasts that long. */
  noteHarm(name: string, what: string, forMs: number): void;
  /** Waits with no heartbeats or probes, so that hours are cheap. Only for `finish`. */
  skipTime(durationMs: number): Promise<void>;
  /** Starts a silo on that host or on a free one, unless there is no room. */
  startSilo(host?: string): Promise<void>;
  /** Adds a line to what `--trace` prints. */
  trace(line: string): void;
}

/** A client or a silo that makes calls. */
export interface Caller {
  /** Unique in the run. */
  readonly name: string;
  readonly grains: Client | Silo;
  /** Waits on the caller's own clock, so a paused caller stays paused and a killed one never wakes. */
  sleep(durationMs: number): Promise<void>;
  /** It is a silo that has been asked to stop, or has stopped. */
  isLeaving(): boolean;
}

/** One run of a workload. */
export interface WorkloadRun {
  /** Adds the workload's grains. Every role already has a simulated store named "default". */
  configureSilo(builder: SiloBuilder, host: SimulatedHost): void;
  configureClient?(builder: ClientBuilder): void;
  /** One step. Several callers take steps at once while faults strike. A rejection fails the run. */
  act(caller: Caller): Promise<void>;
  /** Resolves when the work that steps have left running has ended. */
  settled?(): Promise<unknown>;
  /** Whether that call had reason to fail even though no fault had harmed the cluster. By default none has. */
  mayFail?(call: CallRecord): boolean;
  /** Runs once the faults have ended and the cluster has had time to recover. A rejection fails the run. */
  finish(caller: Caller): Promise<void>;
  /** Runs last, after everything has stopped. */
  check(): Violation[];
  /** How many messages it has checked that came from outside, and so are in no call of the history. */
  outsideMessages?(): number;
}

/** A use of the runtime, with the invariants that must hold for it. */
export interface Workload {
  readonly name: string;
  /** How many seeds `npm test` runs. */
  readonly testSeeds: number;
  start(simulation: Simulation): WorkloadRun;
}
