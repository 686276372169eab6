import { createContract, type KeySpec } from "@quern/core/contracts";
import { messageOf } from "@quern/core/errors";
import {
  type CallExpression,
  type InterfaceDeclaration,
  type Node,
  Project,
  SyntaxKind,
  type Type,
  type Symbol as TypeSymbol,
} from "ts-morph";
import type { ContractModel, Declared, MethodFlags, MethodModel, Model, Problem } from "../model/index.ts";
import { calleeOf, declarationsOf, literalOf } from "./calls.ts";
import { readMethod } from "./methods.ts";
import { type KnownTypes, ShapeReader } from "./shapes.ts";
import { readStates, readTables } from "./stored.ts";
import { descriptionOf, keySpecOf, methodFlagsOf, tagsOf } from "./tags.ts";

export interface Reading {
  readonly model: Model;
  readonly declared: readonly Declared[];
  readonly problems: readonly Problem[];
  /** What the project's relative imports end in. */
  readonly importExtension: "ts" | "js";
}

/** A contract that a tag asks for, or one that was written by hand and is only locked. */
interface Source {
  readonly kind: Declared["kind"];
  readonly name: string;
  readonly at: Node;
  readonly type: Type;
  readonly version: number;
  readonly key: KeySpec;
  readonly flagsOf: (member: TypeSymbol) => MethodFlags;
  readonly tagged?: InterfaceDeclaration;
}

function taggedSource(tagged: InterfaceDeclaration): Source[] {
  const tags = new Map(tagged.getJsDocs().length === 0 ? [] : tagsOf(tagged.getSymbolOrThrow()));
  // The compiler hands an interface the tags of those that it extends.
  const kind = (["grain", "observer"] as const).find((name) =>
    tagged.getJsDocs().some((doc) => doc.getTags().some((tag) => tag.getTagName() === name)),
  );
  if (kind === undefined) return [];
  const [version, key] = [Number(tags.get("version") ?? 1), keySpecOf(tags.get("key"))];
  return [
    {
      kind,
      name: tags.get(kind) || tagged.getName(),
      at: tagged,
      type: tagged.getType(),
      version,
      key,
      flagsOf: methodFlagsOf,
      tagged,
    },
  ];
}

function writtenSource(call: CallExpression): Source[] {
  const kind = ({ grainInterface: "grain", observerInterface: "observer" } as const)[
    calleeOf(call) as "grainInterface"
  ];
  const [name, options = {}] = call.getArguments().map((argument) => literalOf(argument)) as [
    unknown,
    { version?: number; key?: KeySpec; methods?: Record<string, MethodFlags> }?,
  ];
  const type = call.getTypeArguments()[0]?.getType();
  if (typeof kind !== "string" || typeof name !== "string" || type === undefined) return [];
  const { version = 1, key = "string", methods } = options;
  return [{ kind, name, at: call, type, version, key, flagsOf: (member) => methods?.[member.getName()] ?? {} }];
}

class ProjectReader {
  readonly problems: Problem[] = [];
  readonly shapes: ShapeReader;

  constructor(known: KnownTypes) {
    this.shapes = new ShapeReader(known);
  }

  readonly report = (at: Node, message: string): void => {
    this.problems.push({ file: at.getSourceFile().getFilePath(), line: at.getStartLineNumber(), message });
  };

  contract({ kind, name, at, type, version, key, flagsOf, tagged }: Source): ContractModel {
    if (tagged !== undefined && !tagged.isNamedExport())
      this.report(at, `${name} must be exported by name, so that its contract can import it.`);
    if (tagged !== undefined && tagged.getTypeParameters().length > 0) {
      this.report(at, `${name} is generic. Tag an interface that extends it with real types instead.`);
    }
    const methods: Record<string, MethodModel> = {};
    for (const member of type.getProperties()) {
      const declaration = member.getDeclarations()[0] ?? at;
      try {
        const method = readMethod(
          { owner: name, member, at: declaration, maySync: kind === "observer", flags: flagsOf(member) },
          this.shapes,
          this.report,
        );
        if (method !== undefined) methods[member.getName()] = method;
      } catch (error) {
        this.report(declaration, `${name}.${member.getName()} ${messageOf(error)}`);
      }
    }
    try {
      createContract(name, {
        version,
        key,
        methods: Object.fromEntries(Object.entries(methods).map(([method, { options }]) => [method, options])),
      });
    } catch (error) {
      this.report(at, messageOf(error));
    }
    return { version, key, methods };
  }
}

/** Tests often declare contracts, states and tables of their own, which no cluster depends on. */
const TEST_FILE = /\.(?:test|spec|d)\.[cm]?tsx?$/;

export function readProject(tsConfigFilePath: string, output: string): Reading {
  const project = new Project({ tsConfigFilePath, compilerOptions: { strictNullChecks: true } });
  const files = project
    .getSourceFiles()
    .filter(
      (file) =>
        !TEST_FILE.test(file.getBaseName()) && file !== project.getSourceFile(output) && !file.isInNodeModules(),
    )
    .sort((a, b) => (a.getFilePath() < b.getFilePath() ? -1 : 1));
  const calls = files.flatMap((file) => file.getDescendantsOfKind(SyntaxKind.CallExpression));
  const sources = [
    ...files.flatMap((file) => file.getInterfaces().flatMap(taggedSource)),
    ...calls.flatMap(writtenSource),
  ];
  sources.sort((a, b) => (a.name < b.name ? -1 : a.name > b.name ? 1 : 0));

  const known: KnownTypes = { references: new Map(), classes: new Map() };
  for (const { type, name } of sources)
    for (const declaration of type.getSymbol()?.getDeclarations() ?? []) known.references.set(declaration, name);
  for (const call of calls.filter((each) => calleeOf(each) === "defineType")) {
    const [name, type] = call.getArguments();
    for (const declaration of declarationsOf(type)) known.classes.set(declaration, String(literalOf(name)));
  }

  const reader = new ProjectReader(known);
  const contracts = new Map<string, ContractModel>();
  const declared: Declared[] = [];
  for (const source of sources) {
    const { kind, name, tagged } = source;
    const contract = reader.contract(source);
    const id = kind === "grain" ? name : `observer ${name}`;
    if (contracts.has(id) || declared.some(({ interfaceName }) => interfaceName === tagged?.getName())) {
      reader.report(source.at, `Two contracts are named ${name}. Rename one.`);
    }
    contracts.set(id, contract);
    if (tagged === undefined) continue;
    const description = descriptionOf(tagged.getSymbolOrThrow());
    declared.push({
      kind,
      name,
      interfaceName: tagged.getName(),
      file: tagged.getSourceFile().getFilePath(),
      description,
      contract,
    });
  }
  const model = {
    contracts: Object.fromEntries(contracts),
    states: readStates(calls, reader),
    tables: readTables(calls, reader),
    shapes: reader.shapes.named,
  };
  const { allowImportingTsExtensions, rewriteRelativeImportExtensions } = project.getCompilerOptions();
  return {
    model,
    declared,
    problems: reader.problems,
    importExtension: allowImportingTsExtensions || rewriteRelativeImportExtensions ? "ts" : "js",
  };
}
