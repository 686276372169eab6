import { commitCost } from "../harness/commit-cost.ts";

export default commitCost("rows", "1,000,000 rows", "100 rows");
