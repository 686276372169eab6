type Listener = Parameters<AbortSignal["addEventListener"]>[1];

/** For the result of a user's function that nobody awaits: a rejection that went unheard would end the process. */
export function catchRejection<Result>(result: Result, report: (error: unknown) => void = () => {}): Result {
  if (typeof result === "object" && result !== null) new Promise((resolve) => resolve(result)).catch(report);
  return result;
}

/** For a signal that users get. Node would throw what one of its listeners throws at the process. */
export function guardedAbortController(report: (error: unknown) => void): AbortController {
  const controller = new AbortController();
  const { signal } = controller;
  let guards: WeakMap<Listener, Listener> | undefined;
  const guardOf = (listener: Listener): Listener => {
    if (Object(listener) !== listener) return listener;
    const guard: Listener =
      guards?.get(listener) ??
      ((event: Event): void => {
        try {
          const heard: unknown =
            typeof listener === "function" ? listener.call(signal, event) : listener.handleEvent(event);
          catchRejection(heard, report);
        } catch (error) {
          report(error);
        }
      });
    (guards ??= new WeakMap()).set(listener, guard).set(guard, guard);
    return guard;
  };
  // Node's `onabort` goes through these too.
  for (const name of ["addEventListener", "removeEventListener"] as const) {
    const value = (type: string, listener: Listener, options?: object): void =>
      EventTarget.prototype[name].call(signal, type, guardOf(listener), options);
    Object.defineProperty(signal, name, { value, writable: true, configurable: true });
  }
  return controller;
}
