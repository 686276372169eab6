/** One operation on an object. */
export interface Operation<Input, Output> {
  readonly input: Input;
  /** Absent when the caller never learned the result. */
  readonly output?: { readonly value: Output } | undefined;
  readonly invokedAt: number;
  /** Infinity for an operation that may take effect at any later time, or never. */
  readonly returnedAt: number;
}

/** What the object does when operations come one at a time. */
export interface Model<State, Input, Output> {
  readonly initial: State;
  apply(state: State, input: Input): { readonly state: State; readonly output: Output };
  /** Equal for equal states, and only for them. */
  fingerprint(state: State): string;
  /** Whether it changes no state. Saying so spares the search every order of many that overlap. */
  isRead?(input: Input): boolean;
}

export type Verdict<Input, Output> =
  | { readonly is: "linearizable" }
  /** `stuckAt` is the operation that the longest valid order could not get past. */
  | { readonly is: "violated"; readonly stuckAt: Operation<Input, Output> }
  | { readonly is: "undecided" };

/**
 * Looks for an order of the operations that respects real time and that the model accepts: a depth-first search
 * which remembers the pairs of state and remaining operations that led nowhere. Outputs compare with `Object.is`.
 */
export function checkLinearizable<State, Input, Output>(
  model: Model<State, Input, Output>,
  operations: readonly Operation<Input, Output>[],
  maxSteps: number = 1_000_000,
): Verdict<Input, Output> {
  const sorted = operations.toSorted((a, b) => a.invokedAt - b.invokedAt);
  const everything = (1n << BigInt(sorted.length)) - 1n;
  const stack = [{ state: model.initial, left: everything, from: 0, depth: 0 }];
  const seen = new Set<string>();
  let deepest: { readonly depth: number; readonly stuckAt: Operation<Input, Output> } | undefined;

  for (let step = 0, node = stack.pop(); node !== undefined; step++, node = stack.pop()) {
    if (step >= maxSteps) return { is: "undecided" };
    // Whatever comes next must have been invoked before the first of the remaining operations returned.
    const candidates: number[] = [];
    let firstToReturn: Operation<Input, Output> | undefined;
    for (let index = node.from; index < sorted.length; index++) {
      const operation = sorted[index] as Operation<Input, Output>;
      const horizon = firstToReturn?.returnedAt ?? Number.POSITIVE_INFINITY;
      if (operation.invokedAt > horizon) break;
      if (((node.left >> BigInt(index)) & 1n) === 0n) continue;
      candidates.push(index);
      if (operation.returnedAt < horizon) firstToReturn = operation;
    }
    if (firstToReturn === undefined) return { is: "linearizable" };
    if (deepest === undefined || node.depth > deepest.depth) deepest = { depth: node.depth, stuckAt: firstToReturn };

    // A read that fits now loses nothing by going first.
    const fittingRead = candidates.find((index) => {
      const { input, output } = sorted[index] as Operation<Input, Output>;
      return model.isRead?.(input) && Object.is(output?.value, model.apply(node.state, input).output);
    });
    const choices = fittingRead === undefined ? candidates : [fittingRead];
    // Pushed last and so tried first: operations with a known result, which the model can refute at once.
    const isKnown = (index: number): number => Number(sorted[index]?.output !== undefined);
    for (const index of choices.toSorted((a, b) => isKnown(a) - isKnown(b) || b - a)) {
      const operation = sorted[index] as Operation<Input, Output>;
      const { state, output } = model.apply(node.state, operation.input);
      if (operation.output !== undefined && !Object.is(operation.output.value, output)) continue;
      const left = node.left & ~(1n << BigInt(index));
      const key = `${left.toString(32)} ${model.fingerprint(state)}`;
      if (seen.has(key)) continue;
      seen.add(key);
      stack.push({ state, left, from: candidates[0] ?? 0, depth: node.depth + 1 });
    }
  }
  return deepest === undefined ? { is: "linearizable" } : { is: "violated", stuckAt: deepest.stuckAt };
}
