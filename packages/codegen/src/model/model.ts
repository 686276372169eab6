import type { KeySpec, MethodOptions } from "@quern/core/contracts";
import type { NamedShapes, Shape } from "@quern/core/shapes";
import type { TableKeyKind } from "@quern/core/state";

export type MethodFlags = Omit<MethodOptions, "args" | "argNames">;

export interface MethodModel {
  readonly options: MethodFlags;
  readonly parameters: readonly (readonly [name: string, shape: Shape])[];
  /** Of each further argument, if the method has a rest parameter. */
  readonly rest?: Shape;
  /** Of the promise's value, or of each item. */
  readonly result: Shape;
}

export interface ContractModel {
  readonly version: number;
  readonly key: KeySpec;
  readonly methods: Readonly<Record<string, MethodModel>>;
}

export interface TableModel {
  readonly key: TableKeyKind | readonly TableKeyKind[];
  /** The shape of a row at each version, in order. */
  readonly versions: readonly Shape[];
}

/** What callers and stored data depend on. The lock file holds one, so this is a stored format. */
export interface Model {
  readonly contracts: Readonly<Record<string, ContractModel>>;
  /** By name. Several grain types may each have a state of one name; each is the shapes of its versions, in order. */
  readonly states: Readonly<Record<string, readonly (readonly Shape[])[]>>;
  /** By name, as the states are. */
  readonly tables: Readonly<Record<string, readonly TableModel[]>>;
  readonly shapes: NamedShapes;
}

/** A tagged interface, for which a contract is written. */
export interface Declared {
  readonly kind: "grain" | "observer";
  readonly name: string;
  readonly interfaceName: string;
  readonly file: string;
  readonly description: string | undefined;
  readonly contract: ContractModel;
}

/** Something that cannot cross the wire, or a tag that cannot be understood. */
export interface Problem {
  readonly file: string;
  readonly line: number;
  readonly message: string;
}
