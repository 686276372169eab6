export { askOutside, BrokerConnection } from "./broker-connection.ts";
export { Outage } from "./outage.ts";
