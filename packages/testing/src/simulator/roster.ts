import type { MembershipChange } from "@quern/core/stores";
import type { SiloFate } from "../checkers/index.ts";
import type { SimulatedCluster, SiloProcess } from "../cluster/index.ts";
import type { SimulatedProcess, StoreCall, StoreFaultRule } from "../world/index.ts";

/** One silo id. A process that rejoins has several in turn. */
export interface Member extends SiloFate {
  readonly id: string;
  readonly entry: SiloProcess;
  status: string;
  /** As its row said when it joined. */
  readonly leaseMs: number;
  /** The table has failed it, or been too slow for it, since it last took a heartbeat in good time. */
  isCutOff: boolean;
}

const SERVING = ["active", "leaving"];

function keepsFromTable(fault: StoreFaultRule | undefined, leaseMs: number): boolean {
  if (fault === undefined) return false;
  return (fault.effect !== "slow" && fault.effect !== "slow-reply") || fault.delayMs > leaseMs / 3;
}

/** What became of each silo, as seen at the membership table and not by any silo. */
export class Roster {
  /** Those that were marked dead while their process ran, in that order. */
  readonly evicted: Member[] = [];
  /**
   * The run has met the documented exception to single activation: a newcomer has evicted every silo that had served,
   * while one of them ran on and could not reach the table.
   */
  wasSplit = false;
  readonly #cluster: SimulatedCluster;
  readonly #members = new Map<string, Member>();
  readonly #latest = new Map<SimulatedProcess, Member>();
  /** Evicted with no serving silo left to wait for their leases. */
  readonly #abandoned = new Set<Member>();
  readonly #promptHeartbeats = new WeakSet<StoreCall>();

  constructor(cluster: SimulatedCluster) {
    this.#cluster = cluster;
    cluster.world.stores.observeSending((call, fault) => {
      if (call.role === "membership") this.#noteSent(call, fault);
    });
    cluster.world.stores.observe((call, result) => {
      if (call.role !== "membership") return;
      if (call.method === "update" && result === true) this.#noteChange(call);
      const member = this.#latest.get(call.process);
      if (member !== undefined && result !== undefined && this.#promptHeartbeats.has(call)) member.isCutOff = false;
    });
  }

  /** The latest id of that process, if it has reached the table. */
  memberOf(process: SimulatedProcess): Member | undefined {
    return this.#latest.get(process);
  }

  memberNamed(process: string): Member | undefined {
    return [...this.#latest.values()].find((member) => member.process === process);
  }

  #noteSent(call: StoreCall, fault: StoreFaultRule | undefined): void {
    const member = this.#latest.get(call.process);
    if (member === undefined) return;
    if (keepsFromTable(fault, member.leaseMs)) {
      member.isCutOff = true;
      this.wasSplit ||= this.#abandoned.has(member) && !member.entry.hasEnded;
    } else if (call.method === "heartbeat") this.#promptHeartbeats.add(call);
  }

  #noteChange({ process, args }: StoreCall): void {
    const { siloId, data } = (args[2] as MembershipChange).put;
    const { status, leaseMs, votes } = JSON.parse(data) as { status: string; leaseMs: number; votes: string[] };
    const isOwnFirstRow = status === "joining" && votes.length === 0;
    const member = this.#members.get(siloId) ?? (isOwnFirstRow ? this.#enrol(siloId, process, leaseMs) : undefined);
    if (member === undefined || member.status === status) return;
    const wasServing = SERVING.includes(member.status);
    member.status = status;
    if (status === "dead") {
      member.lostAtMs = Math.min(member.lostAtMs, this.#cluster.world.now);
      if (this.#runs(member)) this.evicted.push(member);
    }
    if (!wasServing || [...this.#members.values()].some((each) => SERVING.includes(each.status))) return;
    for (const old of this.evicted.filter((each) => this.#runs(each))) {
      this.#abandoned.add(old);
      this.wasSplit ||= old.isCutOff;
    }
  }

  /** A silo that was killed before its row landed never hosts a grain, and is left out. */
  #enrol(id: string, process: SimulatedProcess, leaseMs: number): Member | undefined {
    const entry = this.#cluster.silos.find((silo) => silo.process === process);
    if (entry === undefined || !id.startsWith(`${entry.host}:`)) return undefined;
    const never = Number.POSITIVE_INFINITY;
    const member: Member = {
      id,
      entry,
      process: entry.name,
      status: "",
      leaseMs,
      isCutOff: false,
      lostAtMs: never,
      stopDeadlineMs: never,
    };
    process.onKilled(() => (member.lostAtMs = Math.min(member.lostAtMs, this.#cluster.world.now)));
    this.#members.set(id, member);
    this.#latest.set(process, member);
    return member;
  }

  #runs(member: Member): boolean {
    const { process, hasEnded } = member.entry;
    return process.state !== "killed" && !hasEnded && this.#latest.get(process) === member;
  }
}
