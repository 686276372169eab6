import type { Workload } from "../workload.ts";
import { applications } from "./applications/workload.ts";
import { outbox } from "./outbox/workload.ts";
import { deployments, registers } from "./registers.ts";
import { reminders } from "./reminders.ts";
import { sources } from "./sources/workload.ts";
import { streams } from "./streams/workload.ts";
import { tables } from "./tables/workload.ts";
import { transfers } from "./transfers.ts";

/** Every workload that `npm run simulate` and `npm test` run. */
export const WORKLOADS: readonly Workload[] = [
  registers,
  reminders,
  streams,
  transfers,
  outbox,
  tables,
  sources,
  deployments,
  applications,
];
