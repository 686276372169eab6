import { ConfigError } from "@quern/core/errors";
import { decodeText } from "./decode-text.ts";
import { isSettings, mapLeaves, type Settings } from "./settings.ts";

/** Never quotes the file, whose lines may hold secrets. */
function syntaxError(file: string, text: string, offset: number, fault: string): ConfigError {
  const start = offset === 0 ? 0 : text.lastIndexOf("\n", offset - 1) + 1;
  const line = text.slice(start).split("\n", 1)[0] as string;
  const hints: [RegExp, string][] = [
    [/[“”‘’]/, "Replace the typographic quotes with straight ones."],
    [/\u00a0/, "Replace the non-breaking spaces with plain ones."],
    [/[:,[]\s*\$\{/, 'Put a variable in quotes, as in "${PORT}".'],
    [/"[^"]*\\[^"\\/]/, "Within double quotes, write a backslash twice."],
  ];
  const hint = hints.find(([pattern]) => pattern.test(line))?.[1];
  const place = `line ${text.slice(0, start).split("\n").length}, column ${offset - start + 1}`;
  return new ConfigError(`${file} cannot be read at ${place}: ${fault}.${hint === undefined ? "" : ` ${hint}`}`);
}

function inWords(code: string): string {
  return code.replace(/(?<=[a-z])(?=[A-Z])|_/g, " ").toLowerCase();
}

/** 007 or 1.10 may be a name or a password. It stays as written until the option's type is known. */
function asWritten(value: unknown, source: string): unknown {
  return (typeof value === "number" || typeof value === "boolean") && String(value) !== source ? source : value;
}

async function parseJson(file: string, text: string): Promise<unknown> {
  const { parseTree, printParseErrorCode } = await import("jsonc-parser");
  const errors: NonNullable<Parameters<typeof parseTree>[1]> = [];
  const root = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true });
  if (errors[0]) throw syntaxError(file, text, errors[0].offset, inWords(printParseErrorCode(errors[0].error)));
  type Node = NonNullable<typeof root>;
  const valueOf = ({ type, value, children = [], offset, length }: Node): unknown => {
    if (type === "array") return children.map(valueOf);
    if (type !== "object") return asWritten(value, text.slice(offset, offset + length));
    const fields = new Map<string, unknown>();
    for (const property of children) {
      const [key, item] = property.children as [Node, Node];
      if (fields.has(key.value as string)) throw syntaxError(file, text, key.offset, "duplicate key");
      fields.set(key.value as string, valueOf(item));
    }
    return Object.fromEntries(fields);
  };
  return root && valueOf(root);
}

async function parseYaml(file: string, text: string): Promise<unknown> {
  const { isScalar, parseAllDocuments, visit } = await import("yaml");
  const documents = parseAllDocuments(text, { merge: true, prettyErrors: false, stringKeys: true, logLevel: "silent" });
  for (const { errors, warnings } of documents) {
    // An unknown tag is only a warning, and would drop the first word of a password that starts with "!".
    const fault = errors[0] ?? warnings[0];
    if (fault === undefined) continue;
    const advice = fault.code === "TAB_AS_INDENT" ? "Indent with spaces" : "Check the indentation and the quotes";
    throw syntaxError(file, text, fault.pos[0], `${inWords(fault.code)}. ${advice}`);
  }
  const [document, second] = documents.filter(({ contents }) => !isScalar(contents) || contents.value !== null);
  if (second !== undefined) throw syntaxError(file, text, second.range[0], "a second document. Join the two");
  if (document === undefined) return undefined;
  visit(document, {
    // A section whose lines are all commented out sets nothing; only a written null removes a setting.
    Pair: (_, { value }) => {
      if (!isScalar(value) || value.value !== null || value.source !== "") return undefined;
      if (value.anchor === undefined) return visit.REMOVE;
      throw syntaxError(file, text, value.range?.[0] ?? 0, 'a value that starts with "&". Put it in quotes');
    },
    Scalar: (_, node) => {
      node.value = asWritten(node.value, node.source ?? "");
    },
    Alias: (_, node, holders) => {
      const target = node.resolve(document);
      if (target !== undefined && !holders.includes(target)) return;
      throw syntaxError(file, text, node.range?.[0] ?? 0, 'a bad alias. Put a value that starts with "*" in quotes');
    },
  });
  return document.toJS();
}

/** Reads JSON with comments, or YAML, as its file name says. */
export async function parseFile(file: string, bytes: Buffer): Promise<Settings> {
  const parse = /\.ya?ml$/i.test(file) ? parseYaml : parseJson;
  const settings = (await parse(file, decodeText(bytes))) ?? {};
  if (!isSettings(settings)) throw new ConfigError(`${file} must hold an object of settings, such as { "use": ... }.`);
  mapLeaves(settings, (leaf, path) => {
    if (![leaf, ...path].some((text) => typeof text === "string" && text.includes("\ufffd"))) return;
    throw new ConfigError(`"${path.join(".")}" in ${file} has characters of another encoding. Save the file as UTF-8.`);
  });
  return settings;
}
