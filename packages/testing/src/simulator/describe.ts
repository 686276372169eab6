/** A thrown value as text. Workloads throw values that cannot be read, and a trace must not change a run. */
export function describeThrown(value: unknown): string {
  try {
    return String(value);
  } catch {
    return "a value that cannot be printed";
  }
}

/** The same, with its stack if it has one. */
export function describeWithStack(value: unknown): string {
  try {
    return value instanceof Error ? (value.stack ?? value.message) : String(value);
  } catch {
    return describeThrown(value);
  }
}
