export { accessOf, invokeMethod, type MethodDecorator, runtimeBinding, validateArguments } from "./bindings.ts";
export { Catalog } from "./catalog.ts";
export {
  durationOrNever,
  type GrainOptions,
  grainOptionsSchema,
  type Placement,
  type PlacementCandidate,
} from "./grain-options.ts";
export type { GrainType, GrainTypeSpec } from "./grain-type.ts";
