export { openJournal } from "./grain-journal.ts";
export type { JournalSetup } from "./journal-log.ts";
