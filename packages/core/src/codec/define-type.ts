import { ConfigError } from "../errors/index.ts";
import { checkName } from "../option-parsing/index.ts";

/** Any class, also one whose constructor is private. */
export interface ClassOf<T> {
  readonly prototype: T;
  readonly name: string;
}

/** Turns an instance into data that the codec carries, and back. */
export interface TypeConversion<T, Data> {
  encode(value: T): Data;
  decode(data: Data): T;
}

/** A class that may cross calls and be stored. Make one with `defineType`, and register it with `addType`. */
export interface TypeDefinition<T extends object = object> {
  readonly name: string;
  readonly type: ClassOf<T>;
  /** Without one, an instance is carried as its own enumerable fields. */
  readonly conversion: TypeConversion<T, unknown> | undefined;
}

/** How the runtime teaches the codec its own objects, such as grain references. `is` never sees a plain object. */
export interface RuntimeType<T extends object = object> {
  readonly tag: string;
  is(value: object): value is T;
  encode(value: T): unknown;
  decode(data: unknown): T;
}

const PRIVATE_MEMBER = /\bthis\??\.#|__classPrivateField|__private(?:Get|Add)/;
const NATIVE_CODE = /\{\s*\[native code\]\s*\}\s*$/;

export function isNative(type: unknown): boolean {
  return typeof type === "function" && NATIVE_CODE.test(Function.prototype.toString.call(type));
}

/** Why copying its fields would not copy an instance, if that can be told from the class. */
function hiddenContents(type: unknown): string | undefined {
  for (let at = type; typeof at === "function" && at !== Function.prototype; at = Object.getPrototypeOf(at)) {
    if (at === Object || at === Error) break;
    if (isNative(at) && !(at.prototype instanceof Error)) return `keeps its contents inside the built-in ${at.name}`;
    if (PRIVATE_MEMBER.test(Function.prototype.toString.call(at))) return "has #private members";
  }
  return undefined;
}

/**
 * Lets instances of a class be arguments, results, errors and state. The name is sent and stored, so keep it when the
 * class is renamed. Without `encode` and `decode`, the own fields are copied and the constructor does not run.
 */
export function defineType<T extends object, Data>(
  name: string,
  type: ClassOf<T>,
  conversion?: TypeConversion<T, Data>,
): TypeDefinition<T> {
  checkName("type", name);
  const prototype: unknown = typeof type === "function" ? (type as ClassOf<T>).prototype : undefined;
  if (typeof prototype !== "object" || prototype === Object.prototype || prototype === Array.prototype) {
    throw new ConfigError(`The type "${name}" needs a class of its own, as in defineType("Money", Money).`);
  }
  if (conversion === undefined) {
    const reason = hiddenContents(type);
    if (reason !== undefined) {
      throw new ConfigError(
        `The class of the type "${name}" ${reason}, which a copy of its fields would lose. ` +
          `Pass { encode, decode } to defineType.`,
      );
    }
  } else if (typeof conversion?.encode !== "function" || typeof conversion.decode !== "function") {
    throw new ConfigError(`The type "${name}" needs both an encode and a decode function, or neither.`);
  }
  return Object.freeze({ name, type, conversion: conversion as TypeConversion<T, unknown> | undefined });
}
