import type { Wire } from "@quern/core/codec";
import type { StoredMessage } from "./message.ts";
import type { StoredKey } from "./remembered-keys.ts";

/**
 * What `commit` keeps in a record's runtime section. This is a stored format. Its entries stay packed, since a commit
 * carries all of them along and looks at few.
 */
export interface CommitSection {
  /** Oldest first. */
  readonly keys?: readonly StoredKey[];
  /** Names this state to receivers. */
  readonly sender?: string;
  readonly sent?: number;
  readonly outbox?: readonly StoredMessage[];
}

export function sectionOf(wire: Wire): CommitSection {
  return (wire ?? {}) as CommitSection;
}
