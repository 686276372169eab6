export { overRowLimits, PAGE_BYTES, rowLimitsFor } from "./limits.ts";
