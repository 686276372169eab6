export type { Publishing } from "./publisher.ts";
export { checkSource, type SourceRegistration } from "./registration.ts";
export { type SourceNeeds, SourceService } from "./source-service.ts";
