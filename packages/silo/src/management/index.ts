export { ClusterManagement } from "./cluster-management.ts";
export { type Health, healthOf } from "./health.ts";
