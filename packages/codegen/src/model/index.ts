export type { ContractModel, Declared, MethodFlags, MethodModel, Model, Problem, TableModel } from "./model.ts";
