export const NEXT_ITEMS = "$next";
/** Says that the reader is still there, and answers whether the cursor is. */
export const KEEP_ITEMS = "$keep";
export const CLOSE_ITEMS = "$close";
/** A pull that finds nothing is answered after this long, so that it never meets its timeout. */
export const LONGEST_PULL_MS = 10_000;
export const CLOSE_TIMEOUT_MS = 2_000;
/** A reader that has not been heard from for this long is taken to be gone. */
export const ABANDONED_MS = 300_000;

export interface PulledItems {
  readonly items: unknown[];
  readonly isDone: boolean;
}
