export { checkSink, type SinkRegistration } from "./registration.ts";
export { SinkService, sinkGrain } from "./sink-service.ts";
