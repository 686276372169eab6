import { backOffMs, type Clock, type Random, sleep } from "@quern/core/environment";
import { isThrown, TransactionModeError } from "@quern/core/errors";
import { integerOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { TransactionOptions } from "@quern/core/transactions";
import * as v from "valibot";
import { LostSilos } from "../../calling/calls/index.ts";
import { Attempt, type TransactionEnder } from "./attempt.ts";
import { isConflict } from "./conflicts.ts";
import { Enclosure } from "./enclosure.ts";
import { withUnanswered } from "./transaction-id.ts";
import type { MethodMark } from "./unanswered.ts";

interface RunNeeds {
  readonly clock: Clock;
  readonly random: Random;
}

const transactionOptions = optionsObject({ maxAttempts: v.optional(integerOption(1, 1_000), 10) });

function freshId(random: Random, { homeMark = "" }: TransactionEnder<unknown>): string {
  return random.id() + homeMark;
}

/** Runs `work` once as a transaction. */
export function attemptTransaction<Touch, Result>(
  { clock, random }: RunNeeds,
  ender: TransactionEnder<Touch>,
  work: () => Result,
): Promise<Awaited<Result>> {
  const outer = Enclosure.current();
  const attempt = new Attempt(ender, { id: freshId(random, ender), beganAt: clock.wallTime() }, outer);
  return outer === undefined ? attempt.run(work) : outer.runInner(() => attempt.run(work));
}

/** Runs `work` until it commits. Every attempt keeps the first one's age, so that in the end it wins its conflicts. */
export async function runTransaction<Touch, Result>(
  { clock, random }: RunNeeds,
  ender: TransactionEnder<Touch>,
  work: () => Result,
  options: TransactionOptions = {},
): Promise<Awaited<Result>> {
  const { maxAttempts } = parseOptions("transaction", transactionOptions, options);
  const beganAt = clock.wallTime();
  const lostSilos = new LostSilos();
  const enclosure = Enclosure.current();
  const repeat = async (): Promise<Awaited<Result>> => {
    const unanswered: MethodMark[] = [];
    for (let count = 1; ; count++) {
      const wasEnclosed = enclosure?.isOpen === true;
      const transaction = withUnanswered({ id: freshId(random, ender), beganAt }, unanswered);
      const attempt = new Attempt(ender, transaction, enclosure);
      try {
        return await attempt.run(work);
      } catch (error) {
        unanswered.push(...attempt.unanswered);
        // It was refused the outer one's lock, and has turned out not to be awaited. So it can wait for that lock.
        const isLetGo = wasEnclosed && !enclosure?.isOpen && isThrown(error, TransactionModeError);
        if (!(isConflict(error) || isLetGo) || count >= maxAttempts) throw error;
        if (lostSilos.areTooManyWith(error.cause)) throw error;
        await sleep(clock, backOffMs(random, count - 1, 4, 1_000));
      }
    }
  };
  return enclosure === undefined ? await repeat() : await enclosure.runInner(repeat);
}
