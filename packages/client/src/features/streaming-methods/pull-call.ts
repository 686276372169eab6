import { currentScope, inScope } from "@quern/core/calls";
import { type CallTarget, describeMethod, type Method } from "@quern/core/contracts";
import { withOutcome } from "../../calling/calls/index.ts";
import type { CallingHost } from "../../calling/calling-host/index.ts";
import { ABANDONED_MS, LONGEST_PULL_MS, NEXT_ITEMS, type PulledItems } from "./protocol.ts";
import { RemoteCursor } from "./remote-cursor.ts";
import { retryRefused } from "./retry-refused.ts";

/** The grain runs ahead of its consumer by at most this many items. */
const LARGEST_PULL = 32;

/** Gives a streaming method's items. The call is made at the first `next`, with the arguments as they are now. */
export function pullCall(
  host: CallingHost,
  target: CallTarget,
  method: Method,
  given: unknown[],
): AsyncIterable<unknown> {
  const { caller, codec } = host;
  const { encodedKey, options } = target;
  const scope = currentScope();
  const args = codec.restoreArguments(codec.captureArguments(given));
  const cursor = new RemoteCursor(host, method.grainType, target, scope?.turn);
  const next = describeMethod(method.grainType, NEXT_ITEMS, 0, { timeoutMs: 3 * LONGEST_PULL_MS });
  const pulling = { encodedKey, options: { signal: options?.signal } };
  const retrying = { forMs: ABANDONED_MS, signal: options?.signal };
  const pull = (wanted: number): Promise<unknown> =>
    // Even if this pull never started, the method has.
    retryRefused(host, retrying, () => caller.call(pulling, next, [cursor.id, wanted])).catch((error: unknown) =>
      Promise.reject(withOutcome(error, true)),
    );

  const items = (async function* (): AsyncGenerator {
    cursor.open();
    try {
      await inScope(scope, () => caller.call(target, method, args, { cursor: cursor.id }));
      cursor.onOpened();
      for (let wanted = 1; ; wanted = Math.min(LARGEST_PULL, 2 * wanted)) {
        const pulled = (await pull(wanted)) as PulledItems;
        if (pulled.isDone) cursor.onDone();
        for (const item of pulled.items) {
          if (options?.signal?.aborted) await pull(0);
          yield item;
        }
        if (pulled.isDone) return;
      }
    } finally {
      await cursor.close();
    }
  })();
  cursor.reader = new WeakRef(items);
  return items;
}
