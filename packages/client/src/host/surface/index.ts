export { type CallingSurface, Surface } from "./calling-surface.ts";
