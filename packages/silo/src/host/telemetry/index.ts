export { startTelemetry } from "./silo-telemetry.ts";
