import { QuernError } from "@quern/core/errors";
import {
  type CallRecord,
  checkAtMostOnce,
  checkCallerOrder,
  checkDurable,
  checkRegister,
  type TurnRecord,
  type Violation,
} from "../../../checkers/index.ts";
import type { Simulation } from "../../workload.ts";
import { type Application, ONE_WAY_TIMEOUT_MS } from "./application.ts";
import type { Order, Target } from "./orders.ts";

/** An order, and the call that carried it. */
export interface Errand {
  readonly order: Order;
  readonly call: CallRecord;
  /** Its caller's silo had been asked to stop by the time that it ended. */
  wasAbandoned: boolean;
}

/** A one-way call's wait begins anew if its grain moves, and a stall may come on top. */
const ONE_WAY_WAITS = 3;

/** Whether the order itself, or the application's limits, explain a failure. */
export function explainsFailure({ traits }: Application, { order, call, wasAbandoned }: Errand): boolean {
  const code = call.error instanceof QuernError ? call.error.code : undefined;
  if (order.target.isUnruly || wasAbandoned) return true;
  if (code === "OVERLOADED") return traits.has("tight limits");
  if (code === "CALL_TIMEOUT" && order.impatience?.by === "timeout") return true;
  if (code === "CALL_CANCELLED" && order.impatience?.by === "abort") return true;
  const throws = order.throwsIn !== undefined && order.throwsIn !== "abort listener";
  return throws && (code === undefined || code === "SERIALIZATION");
}

function checkRuns(turns: readonly TurnRecord[], errands: readonly Errand[]): Violation[] {
  const counted = errands.filter(
    ({ order, call }) => order.method !== "items" && (order.method !== "repeat" || call.outcome === "not-executed"),
  );
  return checkAtMostOnce(
    turns,
    counted.map(({ call }) => call),
  );
}

function checkExpiry(turns: readonly TurnRecord[], errands: readonly Errand[]): Violation[] {
  return errands.flatMap(({ order, call }) => {
    const turn = order.method === "tell" ? turns.find(({ callId }) => callId === call.id) : undefined;
    const queuedMs = turn === undefined ? 0 : turn.startedAtMs - order.madeAtMs - order.filterMs - order.validatorMs;
    if (queuedMs <= ONE_WAY_WAITS * ONE_WAY_TIMEOUT_MS) return [];
    return [{ rule: "a queued one-way call expires", detail: `Call ${call.id} ran after ${Math.round(queuedMs)} ms.` }];
  });
}

/** The writes that a grain's record held in the end, and the history's position when it was asked for them. */
export interface Kept {
  readonly ids: readonly number[];
  readonly askedAt: number;
}

function checkState(
  { wasSplit }: Simulation,
  target: Target,
  errands: readonly Errand[],
  { ids, askedAt }: Kept,
): Violation[] {
  const calls = errands
    .filter(({ order }) => order.target === target && order.method !== "items")
    .map(({ call, order }) => ({ call, writes: order.writes }));
  const writes = calls.filter((each) => each.writes);
  return [
    ...checkDurable(
      // A silo's own call may still have been waiting in a queue then.
      writes.map(({ call }) =>
        call.outcome === "ok" && call.returnedAt > askedAt ? { ...call, outcome: "unknown" } : call,
      ),
      ids,
    ),
    ...(target.type === "Plain" ? checkRegister(wasSplit ? writes : calls) : []),
  ];
}

/** What must hold for the application's calls, given what each grain had `kept` in the end. */
export function judge(
  simulation: Simulation,
  { traits }: Application,
  errands: readonly Errand[],
  kept: ReadonlyMap<Target, Kept>,
): Violation[] {
  const { history, firstFailureAt } = simulation;
  const unharmedTurns = history.turns.filter(({ startedAt }) => startedAt <= firstFailureAt);
  // Readers that overlap may pass each other in a filter or a validator, and a pool has no order.
  const mayPass = traits.has("filters") || traits.has("validators");
  const ordered = errands.filter(
    ({ order: { target, method }, call }) =>
      target.type === "Plain" && !("error" in call) && method !== "repeat" && !(mayPass && method === "look"),
  );
  return [
    ...checkRuns(history.turns, errands),
    ...checkExpiry(unharmedTurns, errands),
    ...checkCallerOrder(
      unharmedTurns,
      ordered.map(({ call }) => call),
    ),
    ...[...kept].flatMap(([target, record]) => checkState(simulation, target, errands, record)),
  ];
}
