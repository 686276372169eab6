export { openTable, StateTable } from "./state-table.ts";
export { sweepTables } from "./table-sweep.ts";
