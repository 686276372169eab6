export { checkSink, type SinkRegistration } from "./registration.ts";
export { SinkService } from "./sink-service.ts";
