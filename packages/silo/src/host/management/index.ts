export { ClusterManagement } from "./cluster-management.ts";
export { grainDeactivation } from "./deactivation.ts";
export { type Health, healthOf } from "./health.ts";
export { serveReports } from "./silo-reports.ts";
