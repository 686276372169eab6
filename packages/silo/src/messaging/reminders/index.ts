export { ReminderClock } from "./reminder-clock.ts";
export { ReminderService } from "./reminder-service.ts";
export { ReminderTable } from "./reminder-table.ts";
