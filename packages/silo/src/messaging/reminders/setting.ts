import { packWire, unpackWire, type Wire } from "@quern/core/codec";
import { StateVersionError } from "@quern/core/errors";
import type { ReminderData } from "./reminder-table.ts";

/** Where in the grain's life a reminder is set. */
export type Occasion = "activation" | "own-tick" | "other";

/** One call of `set`, resolved against the time at which it was made. As the draft of a commit it is a stored format. */
export interface Setting {
  readonly data: ReminderData;
  readonly occasion: Occasion;
  readonly madeAt: number;
}

const DRAFT_FORMAT = 1;

export function packSetting({ data, occasion, madeAt }: Setting): Uint8Array {
  return new Uint8Array(packWire({ format: DRAFT_FORMAT, data: { ...data }, occasion, madeAt }));
}

export function unpackSetting(draft: Uint8Array, name: string): Setting {
  const stored = unpackWire(draft) as unknown as Setting & { readonly format?: unknown };
  if (stored?.format === DRAFT_FORMAT) return stored;
  throw new StateVersionError(`A commit's setting of the reminder "${name}" is corrupt or from a later release.`);
}

function isSameValue(a: Wire, b: Wire): boolean {
  // The packer may reuse its buffer.
  return Buffer.from(packWire(a)).equals(packWire(b));
}

function hasSameStart(stored: ReminderData, { data, occasion }: Setting): boolean {
  const repeats = (data.periodMs ?? data.cron) !== undefined;
  if (data.start === "") return stored.start === "" || stored.nextAt <= data.nextAt;
  if (data.start?.startsWith("at ") && stored.nextAt === data.nextAt) return true;
  // An earlier release did not record it.
  if (stored.start === undefined) return occasion === "activation" && (repeats || !data.start?.startsWith("at "));
  return stored.start === data.start;
}

/**
 * What a setting does to the reminder that is there. To "amend" it is to take the new payload and keep the rest.
 * docs/time.md has the cases as a table.
 */
export function effectOf(setting: Setting, stored: ReminderData): "keep" | "amend" | "replace" {
  const { data, occasion, madeAt } = setting;
  const hasSamePace =
    stored.periodMs === data.periodMs && stored.cron === data.cron && stored.timeZone === data.timeZone;
  if (!hasSamePace) return "replace";
  const repeats = (data.periodMs ?? data.cron) !== undefined;
  const isRelative = data.start?.startsWith("in ") === true;
  const isSame = isSameValue(stored.payload, data.payload);
  // The tick that is due may be what woke the grain, and then each tick would cancel itself.
  const isOwed = occasion === "activation" && stored.nextAt <= madeAt;
  if (repeats && isOwed) return isSame ? "keep" : "amend";
  if (!isSame || !hasSameStart(stored, setting)) return "replace";
  if (occasion === "own-tick") return repeats && !isRelative ? "keep" : "replace";
  return repeats || !isRelative || isOwed ? "keep" : "replace";
}
