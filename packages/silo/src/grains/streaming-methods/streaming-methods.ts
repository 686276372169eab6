import { CLOSE_ITEMS, CLOSE_TIMEOUT_MS, KEEP_ITEMS, NEXT_ITEMS } from "@quern/client/features/streaming-methods";
import { settlesWithin } from "@quern/core/environment";
import { ActivationEndedError, InvalidArgumentError } from "@quern/core/errors";
import { type TurnHost, type CallTurn, overloaded } from "../activations/index.ts";
import { type Catalog, type MethodDecorator, runtimeBinding } from "../catalog/index.ts";
import type { ActivationPart } from "../parts/index.ts";
import { Cursor } from "./cursor.ts";

const MAX_CURSORS = 10_000;
const MAX_PULL = 256;

function ended(): ActivationEndedError {
  return new ActivationEndedError(
    "The items ended early: the grain was deactivated, or its reader was not heard from for five minutes. Call again.",
  );
}

class Cursors implements ActivationPart {
  readonly open = new Map<unknown, Cursor>();
  /** How many of them still have a reader. */
  reading = 0;
  /** Of the calls that opened them, and of the items that they have read ahead. */
  bytes = 0;

  hasOpenWork(): boolean {
    return this.reading > 0;
  }

  openWork(): Cursor[] {
    return [...this.open.values()].filter(({ isRunning }) => isRunning);
  }

  stop(): void {
    for (const cursor of this.open.values()) cursor.stop(ended());
  }

  async finish(): Promise<void> {
    await Promise.all(Array.from(this.open.values(), (cursor) => cursor.close(ended())));
  }
}

function cursorsOf(activation: TurnHost): Cursors {
  let cursors = activation.find(Cursors);
  if (cursors === undefined) activation.attach((cursors = new Cursors()));
  return cursors;
}

/** A streaming method's call only opens a cursor. Its secret id is what lets the caller pull and close it. */
const openCursor: MethodDecorator = (invoke, { options, grainType, name }) => {
  if (!options.streaming) return invoke;
  return async (turn, args) => {
    const activation = turn.host;
    const id = turn.headers?.cursor;
    const { backlog } = activation.site;
    const cursors = cursorsOf(activation);
    const { open } = cursors;
    if (typeof id !== "string" || open.has(id)) {
      throw new InvalidArgumentError(
        `${grainType}.${name} is a streaming method here. Check that both sides use the same contract.`,
      );
    }
    if (open.size >= MAX_CURSORS) throw overloaded(`${MAX_CURSORS} streaming calls are open on this grain.`);
    const refusal = backlog.refusalToHold(cursors.bytes);
    if (refusal !== undefined) throw refusal;
    const items = (await invoke(turn, args)) as AsyncIterable<unknown> | undefined;
    if (typeof items?.[Symbol.asyncIterator] !== "function") {
      throw new InvalidArgumentError(
        `${grainType}.${name} must return an AsyncIterable. Write it as "async *${name}()".`,
      );
    }
    const cursor = new Cursor(turn, items[Symbol.asyncIterator](), {
      onWeighed(change) {
        cursors.bytes += change;
        backlog.bytes += change;
      },
      mayReadAhead: () => backlog.mayReadAhead(cursors.bytes),
      onClosing() {
        cursors.reading--;
        activation.advanceEnd();
      },
      onClosed: () => open.delete(id),
    });
    open.set(id, cursor);
    cursors.reading++;
    if (activation.isEnding) cursor.stop(ended());
    else if (turn.isAborted) void cursor.close(ended());
  };
};

function isExpected(turn: CallTurn): boolean {
  const { args } = turn.call;
  const cursors = turn.host.find(Cursors);
  return Array.isArray(args) && (cursors?.open.get(args[0])?.expects(turn) ?? false);
}

/** Lets the catalog's grains be pulled from, and gives the decorator for their streaming methods. */
export function streamingMethods(catalog: Catalog): MethodDecorator {
  const next = (activation: TurnHost, [id, wanted]: unknown[], turn: { hasStarted: boolean }): unknown => {
    const cursor = activation.find(Cursors)?.open.get(id);
    turn.hasStarted = true;
    if (cursor === undefined) throw ended();
    return cursor.pull(Math.min(MAX_PULL, Number(wanted) || 1));
  };
  const keep = (activation: TurnHost, [id]: unknown[]): boolean => {
    const cursor = activation.find(Cursors)?.open.get(id);
    cursor?.keep();
    return cursor !== undefined;
  };
  const close = async (activation: TurnHost, [id]: unknown[]): Promise<void> => {
    const closing = activation.find(Cursors)?.open.get(id)?.close();
    // A generator that never returns must not leave this turn stuck.
    if (closing !== undefined) await settlesWithin(activation.site.clock, CLOSE_TIMEOUT_MS, closing);
  };
  catalog.extend(runtimeBinding(KEEP_ITEMS, { exposure: "open", isExpected, run: keep }));
  catalog.extend(runtimeBinding(NEXT_ITEMS, { exposure: "open", isExpected, run: next }));
  catalog.extend(runtimeBinding(CLOSE_ITEMS, { exposure: "open", isExpected, run: close }));
  return openCursor;
}
