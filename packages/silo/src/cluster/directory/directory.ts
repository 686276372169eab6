import type { DirectoryEntry } from "@quern/core/stores";

/** One silo's attempt to find a grain, or to become its host. It carries what has been learned between steps. */
export interface Claim {
  readonly grainType: string;
  readonly key: string;
  readonly slot: number;
  /** The serial number that the activation will have. */
  readonly serial: number;
  /** In a migration, the entry that may be replaced. */
  previous: DirectoryEntry | undefined;
  /** Set once `previous` was replaced, which proves that no activation has run since that one. */
  tookOver: boolean;
  /** The answer of the last step, and the view in which it was given. */
  answer: { readonly host: string | undefined; readonly view: number } | undefined;
}

/**
 * Says where each grain is activated. An operation that gives a promise must be asked again once that resolves: only
 * an answer given synchronously is still true when the caller acts on it.
 */
export interface Directory {
  /** Asked of the slot's owner. Gives the other silo that has the grain, if any. */
  lookup(claim: Claim): string | undefined | Promise<void>;
  /** Gives the silo that has the grain. If it is this one, the activation must enter the catalog before any await. */
  register(claim: Claim): string | Promise<void>;
  /** This silo has no activation of the grain, and none with a serial number up to this one will come. */
  release(grainType: string, key: string, serial: number): void;
  /** The activation is gone, but its entry stays for the silo that takes over. */
  keepForHandOver(grainType: string, key: string, serial: number): void;
  /** Resolves when nothing is being recovered or released. */
  settled(): Promise<void>;
  close(): void;
}
