export { askOutside, isThenable } from "./ask-outside.ts";
export { BrokerConnection } from "./broker-connection.ts";
export { checkNameLength } from "./names.ts";
export { Outage } from "./outage.ts";
