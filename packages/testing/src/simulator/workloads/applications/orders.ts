import type { SeededRandom } from "../../../world/index.ts";
import type { Application, Trait } from "./application.ts";

export type WorkerType = "Plain" | "Reentrant" | "Stateless";

/** One of the application's grains. Keys are unique across types. */
export interface Target {
  readonly type: WorkerType;
  readonly key: string;
  /** Its turns may never end and its hooks may throw, so any call to it may fail. */
  readonly isUnruly: boolean;
  /** What is left for its long waits. It bounds the queue, so that a healthy call can be given time enough. */
  budgetMs: number;
}

/** What one call does. The grain looks it up by the call's id. */
export interface Order {
  readonly target: Target;
  readonly method: "work" | "look" | "tell" | "repeat" | "items";
  readonly madeAtMs: number;
  readonly filterMs: number;
  readonly validatorMs: number;
  /** For a streaming method, of all its items together. */
  readonly turnMs: number;
  readonly writes: boolean;
  readonly throwsIn: "filter" | "validator" | "method" | "abort listener" | undefined;
  /** It stops waiting when its signal aborts. */
  readonly heedsSignal: boolean;
  readonly poison: "crash" | "stall" | undefined;
  readonly afterwards: "stay" | "deactivate" | "migrate";
  /** When its caller gives up, and how. */
  readonly impatience: { readonly by: "timeout" | "abort"; readonly afterMs: number } | undefined;
}

export function drawTargets({ traits, grains, longestTurnMs }: Application, random: SeededRandom): Target[] {
  const types: WorkerType[] = ["Plain", "Plain", "Plain"];
  if (traits.has("re-entrant grains")) types.push("Reentrant");
  if (traits.has("stateless grains")) types.push("Stateless");
  const unruly = traits.has("endless turns") || traits.has("odd throws") ? Math.ceil(grains / 6) : 0;
  return Array.from({ length: grains }, (_, index) => {
    const type = random.pick(types);
    const key = `${type.toLowerCase()}${index}-${random.integer(0, 999)}`;
    return { type, key, isUnruly: index < unruly, budgetMs: 2 * longestTurnMs };
  });
}

/** Mostly nothing or a moment, and now and then up to `longestMs`, as far as the grain's budget goes. */
export function drawWaitMs(random: SeededRandom, target: Target, longestMs: number): number {
  if (longestMs === 0 || random.chance(0.5)) return 0;
  const longMs = random.chance(0.5) ? random.between(0.5, 1) * longestMs : random.magnitude(50, longestMs);
  if (random.chance(0.5) || longMs > target.budgetMs) return random.integer(1, 50);
  target.budgetMs -= longMs;
  return Math.round(longMs);
}

/** An order that asks for nothing but an answer. */
export function plainOrder(target: Target, method: Order["method"], madeAtMs: number): Order {
  return {
    target,
    method,
    madeAtMs,
    filterMs: 0,
    validatorMs: 0,
    turnMs: 0,
    writes: false,
    throwsIn: undefined,
    heedsSignal: false,
    poison: undefined,
    afterwards: "stay",
    impatience: undefined,
  };
}

export function drawOrder(
  { traits, longestTurnMs }: Application,
  random: SeededRandom,
  target: Target,
  madeAtMs: number,
): Order {
  const sometimes = (trait: Trait, probability: number): boolean => traits.has(trait) && random.chance(probability);
  const methods: Order["method"][] = ["work", "work", "look"];
  if (traits.has("one-way calls")) methods.push("tell");
  if (traits.has("idempotent calls")) methods.push("repeat");
  if (target.type !== "Stateless" && sometimes("streaming", 0.5)) methods.push("items");
  const method = random.pick(methods);
  if (target.isUnruly && method !== "items" && sometimes("endless turns", 0.1))
    return { ...plainOrder(target, method, madeAtMs), turnMs: Number.POSITIVE_INFINITY };
  const waitMs = (trait: Trait): number =>
    traits.has(trait) ? drawWaitMs(random, target, Math.max(300, Math.min(15_000, longestTurnMs))) : 0;
  const throwsIn = sometimes("odd throws", 0.2)
    ? random.pick(["filter", "validator", "method", "abort listener", "abort listener"] as const)
    : undefined;
  const moves = sometimes("housekeeping", 0.25);
  return {
    ...plainOrder(target, method, madeAtMs),
    filterMs: waitMs("filters"),
    validatorMs: waitMs("validators"),
    turnMs: drawWaitMs(random, target, longestTurnMs),
    writes: target.type !== "Stateless" && (method === "work" || method === "tell") && random.chance(0.6),
    throwsIn,
    heedsSignal: random.chance(0.3),
    afterwards: !moves ? "stay" : target.type === "Stateless" || random.chance(0.5) ? "deactivate" : "migrate",
    impatience: sometimes("impatient callers", 0.3)
      ? { by: random.pick(["timeout", "abort"] as const), afterMs: Math.ceil(random.magnitude(1, 5_000)) }
      : undefined,
  };
}
