import { ConfigError, messageOf } from "@quern/core/errors";
import type { Model } from "../model/index.ts";

const PLAIN_FORMAT = 1;
/** The number keeps a release that knows no tables from passing their changes, and from dropping them from the file. */
const FORMAT_WITH_TABLES = 2;

export function lockText({ contracts, states, tables, shapes }: Model): string {
  // Descriptions change freely, and would only make noise in a review. A field of that name is a shape, and stays.
  function withoutProse(this: unknown, name: string, value: unknown): unknown {
    return name === "options" &&
      "parameters" in (this as object) &&
      "result" in (this as object) &&
      Array.isArray((this as { parameters: unknown }).parameters)
      ? { ...(value as object), description: undefined }
      : value;
  }
  const lock =
    Object.keys(tables).length === 0
      ? { format: PLAIN_FORMAT, contracts, states, shapes }
      : { format: FORMAT_WITH_TABLES, contracts, states, tables, shapes };
  return `${JSON.stringify(lock, withoutProse, 2)}\n`;
}

export function parseLock(text: string, file: string): Model {
  try {
    const lock = JSON.parse(text.replace(/^\ufeff/, "")) as Partial<Model> & { format?: unknown };
    if (lock.format !== PLAIN_FORMAT && lock.format !== FORMAT_WITH_TABLES)
      throw new Error("it is from a later release of Quern");
    const { contracts, states, shapes } = lock;
    const tables = lock.format === PLAIN_FORMAT ? {} : lock.tables;
    if (!contracts || !states || !tables || !shapes) throw new Error("a part is missing");
    return { contracts, states, tables, shapes };
  } catch (cause) {
    throw new ConfigError(`${file} cannot be read: ${messageOf(cause)}. Restore it from version control.`, { cause });
  }
}
