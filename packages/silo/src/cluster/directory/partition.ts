import type { DirectoryEntry } from "@quern/core/stores";

/** The entries of the slots that this silo owns. Its own activations need none: the catalog has them. */
export class Partition {
  readonly #slots = new Map<number, Map<string, DirectoryEntry>>();
  readonly #closed = new Map<number, Promise<void>>();

  /** Set while the slot's entries are being recovered. */
  closedUntil(slot: number): Promise<void> | undefined {
    return this.#closed.size === 0 ? undefined : this.#closed.get(slot);
  }

  get recoveries(): Set<Promise<void>> {
    return new Set(this.#closed.values());
  }

  close(slot: number, recovery: Promise<void>): void {
    this.#closed.set(slot, recovery);
  }

  /** Whether the slot still waits for this recovery. It may have been lost, and even gained again. */
  awaits(slot: number, recovery: Promise<void>): boolean {
    return this.#closed.get(slot) === recovery;
  }

  open(slot: number): void {
    this.#closed.delete(slot);
  }

  drop(slot: number): void {
    this.#slots.delete(slot);
    this.#closed.delete(slot);
  }

  get(slot: number, grainType: string, key: string): DirectoryEntry | undefined {
    return this.#slots.get(slot)?.get(`${grainType}/${key}`);
  }

  set(slot: number, grainType: string, key: string, entry: DirectoryEntry): void {
    const entries = this.#slots.get(slot) ?? new Map<string, DirectoryEntry>();
    this.#slots.set(slot, entries.set(`${grainType}/${key}`, entry));
  }

  delete(slot: number, grainType: string, key: string): void {
    this.#slots.get(slot)?.delete(`${grainType}/${key}`);
  }

  deleteSilo(siloId: string): void {
    for (const entries of this.#slots.values()) {
      for (const [grain, entry] of entries) if (entry.siloId === siloId) entries.delete(grain);
    }
  }
}
