/** Settings as they were read: plain data that has not been checked yet. */
export type Settings = Record<string, unknown>;
export type Path = readonly string[];
export type Variables = Readonly<Record<string, string | undefined>>;

/** The settings of one file or variable. */
export interface Layer {
  readonly origin: string;
  readonly settings: Settings;
}

export function isSettings(value: unknown): value is Settings {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** A copy in which `change` has been applied to everything that is neither an object nor a list. */
export function mapLeaves(value: unknown, change: (leaf: unknown, path: Path) => unknown, path: Path = []): unknown {
  if (Array.isArray(value)) return value.map((item, index) => mapLeaves(item, change, [...path, String(index)]));
  if (!isSettings(value)) return change(value, path);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, mapLeaves(item, change, [...path, key])]));
}

export function valueAt(root: unknown, path: Path): unknown {
  let value = root;
  for (const key of path) {
    if (typeof value !== "object" || value === null || !Object.hasOwn(value, key)) return undefined;
    value = (value as Settings)[key];
  }
  return value;
}
