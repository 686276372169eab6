export { Courier, type CourierNeeds } from "./courier.ts";
export { type DeliveryNeeds, deliver } from "./deliver.ts";
export { HEAR_OF_LETTER, idOfLetter, KEEP_LETTER, LETTERS_GRAIN, openLetter, type StoredLetter } from "./letter.ts";
export { unpackMessage } from "./message.ts";
export { type DraftNeeds, OutboxDraft, type ReminderChange } from "./outbox-draft.ts";
export { countMessages, type OutboxSection } from "./stored-outbox.ts";
