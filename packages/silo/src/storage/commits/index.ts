export { Commits } from "./commits.ts";
export { WAKE_UP } from "./wake-up.ts";
