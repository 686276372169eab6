import { ConfigError } from "@quern/core/errors";
import { isSettings, type Layer, type Path, type Settings, valueAt, type Variables } from "./settings.ts";

// Two underscores: Kubernetes sets QUERN_PORT and the like for a service that is named "quern".
const OVERRIDE_PREFIX = "QUERN__";

function mergeTwo(below: unknown, above: unknown): unknown {
  if (!isSettings(above)) return above;
  // The options of one kind of back end mean nothing to another.
  const isKept = isSettings(below) && (above.kind === undefined || (below.kind ?? above.kind) === above.kind);
  const merged = new Map(isKept ? Object.entries(below) : []);
  for (const [key, value] of Object.entries(above)) {
    if (value === null) merged.delete(key);
    else merged.set(key, mergeTwo(merged.get(key), value));
  }
  return Object.fromEntries(merged);
}

/** Later layers win. Objects merge, lists are replaced, and null removes a setting. */
export function mergeLayers(layers: readonly Layer[]): Settings {
  return layers.reduce<unknown>((merged, { settings }) => mergeTwo(merged, settings), {}) as Settings;
}

/** The last layer that sets the path or, for a setting that is missing, the object that should hold it. */
export function originOf(layers: readonly Layer[], path: Path): string | undefined {
  const layer = layers.findLast(({ settings }) => valueAt(settings, path) !== undefined);
  return layer?.origin ?? (path.length > 1 ? originOf(layers, path.slice(0, -1)) : undefined);
}

/** CLUSTER_ID is clusterId, or the key of the files that differs from it only in case and punctuation. */
function keyOf(segment: string, siblings: unknown): string {
  const plain = (name: string): string => name.replace(/[^\p{L}\p{N}]/gu, "").toLowerCase();
  const keys = isSettings(siblings) ? Object.keys(siblings) : [];
  const known = keys.includes(segment) ? segment : keys.find((key) => plain(key) === plain(segment));
  if (known !== undefined || segment !== segment.toUpperCase()) return known ?? segment;
  return segment.toLowerCase().replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
}

/** One layer for each variable such as QUERN__SILO__PORT. An empty one sets nothing. */
export function overrideLayers(variables: Variables, files: Settings): Layer[] {
  const overrides = Object.entries(variables).flatMap(([origin, text]) => {
    if (!origin.startsWith(OVERRIDE_PREFIX) || !text) return [];
    const path: string[] = [];
    for (const segment of origin.slice(OVERRIDE_PREFIX.length).split("__")) {
      path.push(keyOf(segment, valueAt(files, path)));
    }
    if (Array.isArray(valueAt(files, path.slice(0, -1)))) {
      throw new ConfigError(`${origin} names one item of a list. Set the whole list, with commas between the items.`);
    }
    // The value is literal: a password may well hold "${".
    const value = text === "null" ? null : text.replaceAll("${", () => "$${");
    return [
      { origin, path, settings: path.reduceRight<unknown>((inner, key) => ({ [key]: inner }), value) as Settings },
    ];
  });
  // A new kind drops the old kind's options, so it goes before the variables that give the new ones.
  const rank = ({ path }: { path: Path }): number => 2 * path.length - (path.at(-1) === "kind" ? 1 : 0);
  return overrides.sort((a, b) => rank(a) - rank(b) || (a.origin < b.origin ? -1 : 1));
}
