import * as v from "valibot";
import { expectation } from "@quern/core/option-parsing";
import type { Faults } from "./faults.ts";
import { quantityOf } from "./quantities.ts";
import { isSettings, type Path } from "./settings.ts";

/** The parts of a valibot schema that say what type it wants. A pipe has those of its first schema. */
interface Shape {
  readonly type: string;
  readonly wrapped?: Shape;
  readonly entries?: Readonly<Record<string, Shape>>;
  readonly value?: Shape;
  readonly item?: Shape;
  readonly options?: readonly unknown[];
  readonly literal?: unknown;
}

const TRUE = /^(?:true|yes|on|1)$/i;
const FALSE = /^(?:false|no|off|0)$/i;

function toNumber(text: string, path: Path, faults: Faults | undefined): unknown {
  const { parse, forms } = quantityOf(path.at(-1) ?? "");
  const number = parse(text.trim());
  if (number === undefined) {
    faults?.add(path, `must be ${forms}, with no thousands separator, not ${JSON.stringify(text)}`);
  }
  return number ?? text;
}

function toChoice(choices: readonly unknown[], value: unknown): unknown {
  if (typeof value === "object") return value;
  const typed = String(value as string)
    .trim()
    .toLowerCase();
  return choices.find((choice) => String(choice).toLowerCase() === typed) ?? value;
}

/** Turns what a person or a variable wrote into the type that the schema wants. The rest is left for it to refuse. */
function coerce(shape: Shape | undefined, value: unknown, path: Path, faults?: Faults): unknown {
  if (shape === undefined || value === undefined) return value;
  if (shape.wrapped !== undefined) return coerce(shape.wrapped, value, path, faults);
  switch (shape.type) {
    case "string":
      return typeof value === "number" || typeof value === "boolean" ? String(value) : value;
    case "number":
      return typeof value === "string" ? toNumber(value, path, faults) : value;
    case "boolean": {
      const text = typeof value === "string" || typeof value === "number" ? String(value).trim() : "";
      return TRUE.test(text) || (FALSE.test(text) ? false : value);
    }
    case "literal":
      return toChoice([shape.literal], value);
    case "picklist":
      return toChoice(shape.options ?? [], value);
    case "union": {
      const readings = (shape.options as Shape[]).map((option) => coerce(option, value, path));
      return [value, ...readings].find((reading) => v.is(shape as unknown as v.GenericSchema, reading)) ?? value;
    }
    case "array": {
      const items = typeof value === "string" ? value.split(",").flatMap((item) => item.trim() || []) : value;
      if (!Array.isArray(items)) return value;
      return items.map((item, index) => coerce(shape.item, item, [...path, String(index)], faults));
    }
    default: {
      if (!isSettings(value)) return value;
      const entries = Object.entries(value).map(([key, item]) => {
        const inner = shape.entries && Object.hasOwn(shape.entries, key) ? shape.entries[key] : shape.value;
        return [key, coerce(inner, item, [...path, key], faults)];
      });
      return Object.fromEntries(entries);
    }
  }
}

/** Gives the value in the schema's types, without its defaults, and reports whatever the schema still refuses. */
export function conform(schema: v.GenericSchema, value: unknown, path: Path, faults: Faults): unknown {
  const coerced = coerce(schema, value, path, faults);
  const { issues = [] } = v.safeParse(schema, coerced, { message: expectation, abortPipeEarly: true });
  for (const issue of issues) faults.add([...path, ...(issue.path ?? []).map(({ key }) => String(key))], issue.message);
  return coerced;
}
