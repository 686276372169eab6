export { Codec } from "./codec.ts";
export { defineType, type RuntimeType, type TypeConversion, type TypeDefinition } from "./define-type.ts";
export { wireFromJson, wireToJson } from "./json-wire.ts";
export { packWire, unpackWire } from "./packing.ts";
export { DEEPEST_VALUE, type Wire } from "./wire.ts";
export { LeftPacked, unpackListWithin } from "./unpack-within.ts";
export { retainArguments, retainWire } from "./retain.ts";
