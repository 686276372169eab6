import type { SeededRandom } from "../../../world/index.ts";
import type { Step } from "./bank.ts";

export const KEYS = ["a", "b", "c", "d"];
export const TELLERS = ["first", "second"];

function pause(random: SeededRandom, probability: number): Step[] {
  return random.chance(probability) ? [{ is: "pause", ms: random.magnitude(20, 500) }] : [];
}

function otherThan(random: SeededRandom, key: string): string {
  return random.pick(KEYS.filter((other) => other !== key));
}

export function drawTransfer(random: SeededRandom, between: readonly Step[] = pause(random, 0.3)): Step[] {
  const key = random.pick(KEYS);
  const cents = random.integer(1, 15) * random.pick([1, -1]);
  return [{ is: "add", key, cents }, ...between, { is: "add", key: otherThan(random, key), cents: -cents }];
}

/** Steps that conserve money. */
export function drawPlan(random: SeededRandom): Step[] {
  const key = random.pick(KEYS);
  const read = (...keys: string[]): Step => ({ is: "read", keys });
  const ending: Step[] = random.chance(0.5) ? [{ is: "throw" }] : [];
  return random.pick<() => Step[]>([
    () => drawTransfer(random),
    () => drawTransfer(random),
    () => [read(key), ...pause(random, 0.3), ...drawTransfer(random)],
    () => [read(...KEYS), ...ending],
    () => [read(key), ...pause(random, 0.8), read(...KEYS.filter((other) => other !== key)), ...ending],
    // No serial order lets this one overdraw.
    () => [
      { is: "add", key, cents: 100 },
      ...pause(random, 0.8),
      read(otherThan(random, key)),
      { is: "add", key, cents: -100 },
    ],
    () => {
      const teller = random.chance(0.5) ? random.pick(TELLERS) : undefined;
      return drawTransfer(random, [{ is: "nest", steps: drawTransfer(random), teller }]);
    },
  ])();
}
