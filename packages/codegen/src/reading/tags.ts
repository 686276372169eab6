import type { KeySpec } from "@quern/core/contracts";
import { didYouMean } from "@quern/core/option-parsing";
import type { Symbol as TypeSymbol } from "ts-morph";
import type { MethodFlags } from "../model/index.ts";

const FLAGS = ["readOnly", "alwaysInterleave", "oneWay", "idempotent"];
const METHOD_TAGS = [...FLAGS, "transaction", "timeoutMs"];

export function tagsOf(symbol: TypeSymbol): Map<string, string> {
  return new Map(
    symbol.getJsDocTags().map((tag) => [
      tag.getName(),
      tag
        .getText()
        .map(({ text }) => text)
        .join("")
        .trim(),
    ]),
  );
}

export function descriptionOf(symbol: TypeSymbol): string | undefined {
  return (
    symbol.compilerSymbol
      .getDocumentationComment(undefined)
      .map(({ text }) => text)
      .join("")
      .replace(/\s+/g, " ")
      .trim() || undefined
  );
}

/** The contract's own validation checks the values. A misspelt tag would silently change how a method runs. */
export function methodFlagsOf(symbol: TypeSymbol): MethodFlags {
  const description = descriptionOf(symbol);
  const flags: Record<string, unknown> = description === undefined ? {} : { description };
  for (const [tag, text] of tagsOf(symbol)) {
    if (FLAGS.includes(tag)) flags[tag] = true;
    else if (tag === "transaction") flags[tag] = text;
    else if (tag === "timeoutMs") flags[tag] = Number(text.replaceAll("_", ""));
    else if (didYouMean(tag, METHOD_TAGS) !== "")
      throw new Error(`has the tag @${tag}.${didYouMean(tag, METHOD_TAGS)}`);
  }
  return flags;
}

/** Takes "integer", or "lat: integer, lon: integer" with or without braces and quotes. */
export function keySpecOf(text: string = "string"): KeySpec {
  const bare = text.replace(/[{}"'\s]/g, "");
  return (
    bare.includes(":")
      ? Object.fromEntries(
          bare
            .split(/[,;]/)
            .filter(Boolean)
            .map((field) => field.split(":")),
        )
      : bare
  ) as KeySpec;
}
