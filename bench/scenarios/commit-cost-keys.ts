import { commitCost } from "../harness/commit-cost.ts";

export default commitCost("keys", "100,000 keys", "1 key");
