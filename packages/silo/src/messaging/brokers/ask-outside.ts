import { type Clock, guardedAbortController } from "@quern/core/environment";
import { CallCancelledError } from "@quern/core/errors";

interface Bounds<Answer> {
  readonly clock: Clock;
  readonly limitMs: number;
  readonly signal: AbortSignal;
  /** Gets an answer that came after it was given up on. */
  readonly onLate?: (answer: Answer) => unknown;
}

/** Bounds work that may hang and may ignore its signal, which aborts once the answer is no longer wanted. */
export function askOutside<Answer>(
  { clock, limitMs, signal, onLate }: Bounds<Answer>,
  work: (signal: AbortSignal) => PromiseLike<Answer>,
): Promise<Answer> {
  const cancelled = (): Error => new CallCancelledError("It is no longer wanted here.", { outcome: "unknown" });
  if (signal.aborted) return Promise.reject(cancelled());
  return new Promise((resolve, reject) => {
    const asking = guardedAbortController(() => {});
    const end = (): void => {
      timer.cancel();
      signal.removeEventListener("abort", cancel);
    };
    const giveUp = (error: Error): void => {
      end();
      reject(error);
      asking.abort(error);
    };
    const cancel = (): void => giveUp(cancelled());
    const timer = clock.setTimer(limitMs, () => giveUp(new Error(`There was no answer within ${limitMs} ms.`)));
    signal.addEventListener("abort", cancel);
    new Promise<Answer>((answer) => answer(work(asking.signal)))
      .finally(end)
      .then((answer) => (asking.signal.aborted ? onLate?.(answer) : resolve(answer)))
      .catch(reject);
  });
}

export function isThenable<Answer>(value: Answer | PromiseLike<Answer>): value is PromiseLike<Answer> {
  return typeof (value as Partial<PromiseLike<Answer>> | undefined)?.then === "function";
}
