export { Commits } from "./commits.ts";
export { WAKE_UP, type WakeUpPayload } from "./wake-up.ts";
