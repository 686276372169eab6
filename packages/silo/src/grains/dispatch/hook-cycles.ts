import type { CallTracker, PendingCall } from "@quern/client/calling/calls";
import type { CallChain } from "@quern/core/calls";
import { DeadlockError } from "@quern/core/errors";
import { DEACTIVATE_HOOK, Turn } from "../activations/index.ts";
import type { Peers } from "../../cluster/membership/index.ts";
import { deadlocked, type Wait } from "./wait-graph.ts";

/** What the grains of one silo wait for, and the silos that have those calls. */
interface SiloWaits {
  readonly waits: readonly Wait[];
  readonly silos: readonly string[];
}

const WAITS = "calls.waits";
const ASK_TIMEOUT_MS = 500;
/** A longer answer might not fit in a message. A cycle that is missed ends at the hook's deadline. */
const MOST_WAITS = 100_000;

/** A chain ends with its own call, which is thereby named alike on every silo. */
function nameOf(chain: CallChain | undefined): string {
  return chain?.slice(-2).join(".") ?? "";
}

function addQueue(waits: Wait[], first: Turn | undefined, gate: string): void {
  for (let queued = first; queued !== undefined; queued = queued.next)
    if (queued.chain !== undefined) waits.push([nameOf(queued.chain), gate]);
}

/** Any worker can take a pool's calls, so they are stuck only if every one is ending, and waits for a call. */
function addPoolQueues(waits: Wait[], gates: ReadonlyMap<Turn["host"], string>): void {
  const endingWorkers = new Map<Turn, number>();
  for (const [{ isEnding, firstInPool, poolSize }, gate] of gates) {
    if (!isEnding || firstInPool === undefined) continue;
    const count = (endingWorkers.get(firstInPool) ?? 0) + 1;
    endingWorkers.set(firstInPool, count);
    if (count === poolSize) addQueue(waits, firstInPool, gate);
  }
}

/**
 * Grains that end together may call each other from `onDeactivate`. Each call then waits for the other's hook, in a
 * chain of its own, so no single chain shows the cycle. This puts the silos' waits together, and fails the hooks' calls.
 */
export class HookCycles {
  readonly #tracker: CallTracker;
  readonly #self: string;
  readonly #peers: Peers;
  #isChecking = false;

  constructor(tracker: CallTracker, self: string, peers: Peers) {
    this.#tracker = tracker;
    this.#self = self;
    this.#peers = peers;
    peers.handle(WAITS, () => this.#ownWaits());
  }

  check(): void {
    if (this.#isChecking) return;
    this.#isChecking = true;
    void this.#breakCycles().finally(() => (this.#isChecking = false));
  }

  async #breakCycles(): Promise<void> {
    const hookCalls = this.#tracker.select(({ turn }) => turn instanceof Turn && turn.name === DEACTIVATE_HOOK);
    if (hookCalls.length === 0) return;
    const stuck = deadlocked(await this.#gatherWaits());
    for (const call of hookCalls) {
      if (stuck.has(nameOf(call.chain)))
        this.#tracker.abandon(call, (outcome) => new DeadlockError(explain(call), { outcome }));
    }
  }

  async #gatherWaits(): Promise<Wait[]> {
    const asked = new Set<string>();
    const answers: SiloWaits[] = [];
    for (let silos = [this.#self]; silos.length > 0; ) {
      for (const id of silos) asked.add(id);
      const round = await Promise.allSettled(silos.map((id) => this.#peers.request(id, WAITS, null, ASK_TIMEOUT_MS)));
      for (const answer of round) if (answer.status === "fulfilled") answers.push(answer.value as SiloWaits);
      silos = [...new Set(answers.flatMap((answer) => answer.silos))].filter((id) => !asked.has(id));
    }
    return answers.flatMap(({ waits }) => waits);
  }

  #ownWaits(): SiloWaits {
    const waits: Wait[] = [];
    const silos = new Set<string>();
    const gates = new Map<Turn["host"], string>();
    for (const { turn, chain, destination } of this.#tracker.select((call) => call.turn?.isRunning === true)) {
      if (!(turn instanceof Turn) || destination === undefined) continue;
      const { host } = turn;
      silos.add(destination.siloId);
      if (turn.chain !== undefined) waits.push([nameOf(turn.chain), nameOf(chain)]);
      if (turn.access === "free" && !host.isEnding) continue;
      // One node stands for the activation, or every queued call would need a wait for every pending one.
      const gate = gates.get(host) ?? `${nameOf(chain)} gate`;
      if (!gates.has(host)) addQueue(waits, host.firstQueued, gate);
      gates.set(host, gate);
      waits.push([gate, nameOf(chain)]);
    }
    addPoolQueues(waits, gates);
    return { waits: waits.slice(0, MOST_WAITS), silos: [...silos] };
  }
}

function explain({ turn, label }: PendingCall): string {
  return (
    `Deadlock: ${turn?.label} called ${label}, which waits, by way of other calls, for this grain to end. ` +
    "Make the call one-way, or do not make it from onDeactivate."
  );
}
