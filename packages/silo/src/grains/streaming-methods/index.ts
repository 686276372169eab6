export { streamingMethods } from "./streaming-methods.ts";
