export { Transactions } from "./transactions.ts";
