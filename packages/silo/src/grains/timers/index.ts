export { setTimer } from "./timers.ts";
