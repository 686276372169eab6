export { type KeeperPage, keeperBindings, LETTER_PAGE_BYTES, type LetterKeeper, Replays } from "./keeper.ts";
export { LetterOffice } from "./letter-office.ts";
export { hookBinding, lettersGrain, type OutboxLetterNeeds } from "./outbox-letters.ts";
export { READER_KEYS, ROSTER_GRAINS, SOURCE_GRAINS } from "./source-keepers.ts";
