import type { Bounce, CallMessage, Redirect } from "./call-parties.ts";

/**
 * Once a silo has bounced one call to a grain, it bounces that caller's later calls too, until the caller says that it
 * has noticed. Otherwise a later call could start here while the earlier one is still on its way back.
 */
export class BounceGates {
  readonly #closed = new Map<string, Redirect>();

  get size(): number {
    return this.#closed.size;
  }

  redirectOf({ method, key }: CallMessage): Redirect | undefined {
    return this.#closed.size === 0 ? undefined : this.#closed.get(`${method.grainType}/${key}`);
  }

  close({ id, method: { grainType }, key }: CallMessage, to: Redirect): Bounce {
    const closedGate = !this.#closed.has(`${grainType}/${key}`);
    if (closedGate) this.#closed.set(`${grainType}/${key}`, to);
    return { id, grainType, key, siloId: to.siloId, isPlaced: to.isPlaced, closedGate };
  }

  open(grainType: string, key: string): void {
    this.#closed.delete(`${grainType}/${key}`);
  }
}
