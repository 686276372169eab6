import { didYouMean } from "@quern/core/option-parsing";
import type { Faults } from "./faults.ts";
import type { Secrets } from "./secrets.ts";
import { mapLeaves, type Settings, type Variables } from "./settings.ts";

const REFERENCE = /\$\$\{|\$\{(?:\s*([A-Za-z_]\w*)\s*(?::-((?:(?!\$\{)[^}])*))?\})?/g;
const SYNTAX =
  'has a "${" that is neither ${NAME} nor ${NAME:-default}. For the two characters themselves, write "$${"';

/** Fills in `${NAME}` and `${NAME:-default}`. It runs on parsed values, so a variable's text cannot add a setting. */
export function substitute(settings: Settings, variables: Variables, secrets: Secrets, faults: Faults): Settings {
  return mapLeaves(settings, (leaf, path) => {
    if (typeof leaf !== "string") return leaf;
    const missing = new Set<string>();
    const filled = leaf.replace(REFERENCE, (whole, name: string | undefined, fallback: string | undefined) => {
      if (whole === "$${") return "${";
      if (name === undefined) {
        faults.add(path, SYNTAX);
        return whole;
      }
      const value = (typeof variables[name] === "string" && variables[name]) || fallback;
      if (value === undefined) missing.add(name);
      else secrets.notice(name, value);
      return value ?? "";
    });
    if (missing.size > 0) {
      const names = [...missing];
      const others = Object.keys(variables).filter((name) => variables[name]);
      const which = names.length === 1 ? `variable ${names[0]}, which is` : `variables ${names.join(", ")}, which are`;
      faults.add(path, `needs the environment ${which} not set or empty.${didYouMean(names[0] as string, others)}`);
    }
    return filled;
  }) as Settings;
}
