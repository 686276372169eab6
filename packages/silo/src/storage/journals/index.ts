export { openJournal } from "./grain-journal.ts";
