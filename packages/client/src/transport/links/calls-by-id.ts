import type { CallMessage } from "./call-parties.ts";

const SLOTS = 1024;

/**
 * The calls that a link has yet to answer. A `Map` that every call passes through keeps rebuilding its table, and the
 * discarded tables hold their calls until those reach the old generation. Here only a collision goes into one.
 */
export class CallsById {
  #slots: (CallMessage | undefined)[] | undefined;
  readonly #overflow = new Map<number, CallMessage>();

  add(call: CallMessage): void {
    const slots = (this.#slots ??= Array.from({ length: SLOTS }));
    const slot = call.id & (SLOTS - 1);
    if (slots[slot] === undefined) slots[slot] = call;
    else this.#overflow.set(call.id, call);
  }

  /** Removes the call, and gives it if it was there. */
  take(id: number): CallMessage | undefined {
    const slots = this.#slots;
    const slot = id & (SLOTS - 1);
    let call = slots?.[slot];
    if (slots !== undefined && call?.id === id) slots[slot] = undefined;
    else if ((call = this.#overflow.get(id)) !== undefined) this.#overflow.delete(id);
    return call;
  }

  /** The latest first, so that cancelling one does not let a later one start. */
  takeAll(): CallMessage[] {
    const calls = [...(this.#slots ?? []).filter((call) => call !== undefined), ...this.#overflow.values()];
    this.#slots = undefined;
    this.#overflow.clear();
    return calls.sort((a, b) => b.id - a.id);
  }
}
