import { GENTLE_FAULTS } from "./gentle.ts";
import { NETWORK_FAULTS } from "./network.ts";
import { PROCESS_FAULTS } from "./processes.ts";
import type { Fault } from "./stage.ts";
import { STORE_FAULTS } from "./stores.ts";

export const FAULTS: readonly Fault[] = [...GENTLE_FAULTS, ...PROCESS_FAULTS, ...NETWORK_FAULTS, ...STORE_FAULTS];
