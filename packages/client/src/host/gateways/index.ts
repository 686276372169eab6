export { ClientTopology } from "./client-topology.ts";
export { Connection } from "./connection.ts";
export { type GatewayList, tableGateways } from "./table-gateways.ts";
