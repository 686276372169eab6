export { CallingBuilder, type CallingPlan, checkFunction, emptyCallingPlan } from "./calling-builder.ts";
export { CallingHost, chainTokenOf } from "./calling-host.ts";
export { CLUSTER_NEWS, type ClusterNews } from "./cluster-news.ts";
export { type CallingOptions, type CallLimits, callingEntries, callLimitEntries } from "./options.ts";
export { loggerOf, surroundingsOf } from "./surroundings.ts";
