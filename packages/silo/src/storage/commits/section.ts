import type { Wire } from "@quern/core/codec";
import { countMessages, type OutboxSection, type ReminderChange } from "../outbox/index.ts";
import type { ReceiptSection } from "../receipts/index.ts";
import { sectionBytes } from "../rows/index.ts";

/** What `commit` keeps in a record's runtime section. This is a stored format. */
export interface CommitSection extends ReceiptSection, OutboxSection {
  /** Committed, and not known to have reached the reminder store. One for each name. */
  readonly reminders?: readonly ReminderChange[];
}

export function sectionOf(wire: Wire): CommitSection {
  return (wire ?? {}) as CommitSection;
}

/** A section that has just been read, with its bytes as bytes in any record format. */
export function loadedSection(section: CommitSection): CommitSection {
  const { outbox, reminders, sweep } = section;
  return {
    ...section,
    ...(outbox && { outbox: outbox.map((message) => ({ ...message, bytes: sectionBytes(message.bytes) })) }),
    ...(reminders && { reminders: reminders.map(([name, draft]) => [name, draft && sectionBytes(draft)]) }),
    ...(sweep?.[2] && { sweep: [sweep[0], sweep[1], sectionBytes(sweep[2])] }),
  };
}

/** Whether something must happen even if nobody calls the grain again. */
export function hasDuties(section: CommitSection): boolean {
  return countMessages(section) > 0 || section.reminders !== undefined || section.rows?.isClearing === true;
}
