import { isThrown, messageOf, SerializationError } from "../errors/index.ts";

/** A field's name, an item's index, or text to put in the path as it is. */
export type PathStep = string | number | { readonly text: string };

const IDENTIFIER = /^[\p{L}_$][\p{L}\p{N}_$]{0,59}$/u;
const SHOWN_STEPS = 12;

function showStep(step: PathStep): string {
  if (typeof step === "object") return step.text;
  if (typeof step === "number") return `[${step}]`;
  return IDENTIFIER.test(step) ? `.${step}` : `[${JSON.stringify(step.slice(0, 60))}]`;
}

function showPath(root: string, trail: readonly { readonly step: PathStep }[]): string {
  const steps = trail.map(({ step }) => showStep(step));
  if (steps.length > 2 * SHOWN_STEPS) steps.splice(SHOWN_STEPS, steps.length - 2 * SHOWN_STEPS, "…");
  return root + steps.join("");
}

/** Thrown inside a capture. It collects the path on its way out, so a capture that succeeds pays nothing for paths. */
export class Refusal {
  readonly #reason: string;
  readonly #options: { readonly cause?: unknown; readonly isOfWhole?: boolean };
  readonly #trail: { readonly holder: object; readonly step: PathStep }[] = [];

  /** `reason` continues a sentence that starts with the path. */
  constructor(reason: string, options: { readonly cause?: unknown; readonly isOfWhole?: boolean } = {}) {
    this.#reason = reason;
    this.#options = options;
  }

  /** Anything else that is thrown during a capture comes from a getter, a proxy or an `encode`. */
  static from(thrown: unknown): Refusal {
    if (isThrown(thrown, Refusal)) return thrown;
    return new Refusal(`could not be read: ${messageOf(thrown)}`, { cause: thrown });
  }

  static tooLarge(maxBytes: number): Refusal {
    const reason = `takes more than ${maxBytes} bytes (limits.maxMessageBytes). Split it up, or raise the limit.`;
    return new Refusal(reason, { isOfWhole: true });
  }

  within(holder: object, step: PathStep): this {
    this.#trail.push({ holder, step });
    return this;
  }

  describe(root: string): string {
    const trail = this.#trail.toReversed();
    // A cycle runs into one of the limits, and shows as a holder that is on the path twice.
    const seenAt = new Map<object, number>();
    for (const [index, { holder }] of trail.entries()) {
      const first = seenAt.get(holder);
      if (first !== undefined) {
        const [from, to] = [showPath(root, trail.slice(0, index)), showPath(root, trail.slice(0, first))];
        return `${from} refers back to ${to}, and a cycle cannot be sent or stored. Replace the link with an id.`;
      }
      seenAt.set(holder, index);
    }
    return `${this.#options.isOfWhole ? root : showPath(root, trail)} ${this.#reason}`;
  }

  toError(root: string): SerializationError {
    return new SerializationError(this.describe(root), "cause" in this.#options ? { cause: this.#options.cause } : {});
  }
}

/** A wire tree that no capture could have given. */
export function malformed(what: string): SerializationError {
  return new SerializationError(`The data is malformed: ${what}.`);
}
