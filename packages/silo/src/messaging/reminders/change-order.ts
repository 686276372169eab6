/** Runs an activation's changes to one reminder in the order in which it made them, so that they do not compete. */
export class ChangeOrder {
  /** The end of the last change, for each reminder that has one under way. */
  readonly #lastEnds = new WeakMap<object, Map<string, Promise<void>>>();

  run(activation: object, name: string, change: () => Promise<void>): Promise<void> {
    const ends = this.#lastEnds.get(activation) ?? new Map<string, Promise<void>>();
    const changing = ends.get(name)?.then(change) ?? change();
    const forget = (): void => {
      if (ends.get(name) === end) ends.delete(name);
      if (ends.size === 0) this.#lastEnds.delete(activation);
    };
    const end = changing.then(forget, forget);
    this.#lastEnds.set(activation, ends.set(name, end));
    return changing;
  }
}
