export { ReminderClock } from "./reminder-clock.ts";
export { ReminderService } from "./reminder-service.ts";
export { payloadOf, ReminderTable } from "./reminder-table.ts";
