import { commitCost } from "../harness/commit-cost.ts";

export default commitCost("senders", "100,000 senders", "1 sender");
