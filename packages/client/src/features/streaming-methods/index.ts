export {
  ABANDONED_MS,
  CLOSE_ITEMS,
  CLOSE_TIMEOUT_MS,
  KEEP_ITEMS,
  LONGEST_PULL_MS,
  NEXT_ITEMS,
  type PulledItems,
} from "./protocol.ts";
export { pullCall } from "./pull-call.ts";
