import { StateVersionError } from "@quern/core/errors";

/** Of a source's message. A stream that is made anew, or loses its end, uses a sequence again, but at another time. */
export interface Position {
  readonly sequence: number;
  readonly timeMs: number;
}

/** This is a stored format. */
export function packPosition({ sequence, timeMs }: Position): string {
  return `${sequence}@${timeMs}`;
}

export function unpackPosition(text: string): Position {
  const match = /^(\d+)@(\d+)$/.exec(text);
  if (match !== null) return { sequence: Number(match[1]), timeMs: Number(match[2]) };
  throw new StateVersionError(
    `"${text}" is not a position in NATS. If this source used to read something else, give it a new name.`,
  );
}
