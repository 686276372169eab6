import type { Wire } from "@quern/core/codec";
import type { RowSection } from "../rows/index.ts";

/** "k" and a key, or "s" and a sender. The letter keeps callers' keys apart from senders' names. */
export type ReceiptName = string;

/** A sender's numbers, both included. */
export type Span = readonly [from: number, to: number];

/** Which of a stream's earlier events a mark stands for. */
export interface Reach {
  /** As in the `Sequence` of its message. */
  readonly run: number | undefined;
  readonly origin: number | undefined;
  /** The first number that was committed in this run. */
  readonly start: number;
  /** Where its batch began. */
  readonly first: number | undefined;
  /** What other runs have handled. */
  readonly covered: readonly Span[];
}

type PackedReach = readonly [
  run: number | undefined,
  origin: number | undefined,
  start: number,
  first: number | undefined,
  covered: readonly Span[],
];

export interface RecordedCommit {
  /** Its place among the request's commits to this state, from 1. */
  readonly count: number;
  /** Stands for its function, or if negative for its id. The first release did not record it. */
  readonly step: number | undefined;
  readonly result: Wire;
  /** How the value looked before, if the handler had looked. */
  readonly past: Wire;
}

/** What one request has committed to one state. For a sender it is the latest message's, and so that sender's mark. */
export interface Receipt {
  readonly name: ReceiptName;
  /** The fingerprint of a caller's request, the number of a sender's message, or "" for a message out of order. */
  readonly proof: string | number;
  readonly rememberedAt: number;
  readonly commits: readonly RecordedCommit[];
  /** Stands for the grain's code. */
  readonly code: number | undefined;
  /** The handler has succeeded. It is stored with the state's next write, so a crash may lose it. */
  readonly isFinished: boolean;
  /** Its message may be a dead letter, which can be replayed at any time. */
  readonly isPinned: boolean;
  readonly hasLostResults: boolean;
  /** Of a key: how many the state had taken with this one. */
  readonly serial: number | undefined;
  /** Of a mark whose messages come through a stream: where in it this one was. */
  readonly place: number | undefined;
  /** Of a mark: the earlier numbers that may be dead letters. All the others have been handled. */
  readonly gaps: readonly Span[];
  /** Of a mark for a stream's events. Without it, the mark stands for every number from 0. */
  readonly reach: Reach | undefined;
}

/** One commit. The first release reads and writes the first four fields. This is a stored format. */
export type StoredCommit = readonly [
  key: string,
  proof: string | number,
  result: Wire,
  rememberedAt: number,
  step?: number | undefined,
  code?: number | undefined,
  flags?: number,
  serialOrPlace?: number | undefined,
  gaps?: readonly Span[] | undefined,
  past?: Wire,
  reach?: PackedReach | undefined,
];

/** The fields of a record's runtime section that hold receipts. This is a stored format. */
export interface ReceiptSection extends RowSection {
  /** The newest, oldest first. They hide the rows of the same names. */
  readonly keys?: readonly StoredCommit[];
  readonly keysTaken?: number;
  /** When the rows were last searched for expired keys, and how far a search that is under way has come. */
  readonly sweep?: readonly [at: number, keysTaken: number, from?: Uint8Array];
}

const [FINISHED, PINNED, LOST_RESULTS] = [1, 2, 4];

export function keyName(key: string): ReceiptName {
  return `k${key}`;
}

export function markName(sender: string): ReceiptName {
  return `s${sender}`;
}

export function isMark(name: ReceiptName): boolean {
  return name[0] === "s";
}

function nameOf([key]: StoredCommit): ReceiptName {
  return key[0] + key.slice(key.indexOf(" ") + 1);
}

/** A record may hold thousands, so this builds no names. */
export function isCommitOf(name: ReceiptName): (stored: StoredCommit) => boolean {
  const end = ` ${name.slice(1)}`;
  return ([key]) => key.endsWith(end) && key[0] === name[0] && key.indexOf(" ") === key.length - end.length;
}

/** In the order of their first commits. */
export function groupByName(keys: readonly StoredCommit[]): Map<ReceiptName, StoredCommit[]> {
  const groups = new Map<ReceiptName, StoredCommit[]>();
  for (const stored of keys) {
    const name = nameOf(stored);
    const group = groups.get(name);
    if (group === undefined) groups.set(name, [stored]);
    else group.push(stored);
  }
  return groups;
}

export function packReceipt(receipt: Receipt): StoredCommit[] {
  const { name, proof, rememberedAt, code, serial, place, gaps, reach } = receipt;
  const flags =
    (receipt.isFinished ? FINISHED : 0) | (receipt.isPinned ? PINNED : 0) | (receipt.hasLostResults ? LOST_RESULTS : 0);
  return receipt.commits.map(({ count, step, result, past }): StoredCommit => {
    const common = [`${name[0]}${count} ${name.slice(1)}`, proof, result, rememberedAt, step, code, flags] as const;
    if (reach !== undefined)
      return [...common, place, gaps, past, [reach.run, reach.origin, reach.start, reach.first, reach.covered]];
    if (past !== undefined) return [...common, serial ?? place, gaps, past];
    return gaps.length > 0 ? [...common, serial ?? place, gaps] : [...common, serial ?? place];
  });
}

function unpackReach([run, origin, start, first, covered]: PackedReach): Reach {
  return { run, origin, start, first, covered };
}

export function unpackReceipt(stored: readonly StoredCommit[]): Receipt | undefined {
  // The first release replaces a request's commits one by one, so some may be left from the request before.
  const newest = stored.reduce<StoredCommit | undefined>(
    (best, each) => (typeof each[1] === "number" && best !== undefined && each[1] < (best[1] as number) ? best : each),
    undefined,
  );
  if (newest === undefined) return undefined;
  const [, proof, , rememberedAt, , code, flags, serialOrPlace, gaps, , reach] = newest;
  const name = nameOf(newest);
  const unknownGaps: Span[] = flags === undefined && typeof proof === "number" ? [[0, proof - 1]] : [];
  return {
    name,
    proof,
    rememberedAt,
    commits: stored
      .filter((each) => each[1] === proof)
      .map(([key, , result, , step, , , , , past]) => ({
        count: Number.parseInt(key.slice(1), 10),
        step,
        result,
        past,
      }))
      .sort((a, b) => a.count - b.count),
    code,
    isFinished: ((flags ?? 0) & FINISHED) !== 0,
    isPinned: ((flags ?? 0) & PINNED) !== 0,
    hasLostResults: ((flags ?? 0) & LOST_RESULTS) !== 0,
    serial: isMark(name) ? undefined : serialOrPlace,
    place: isMark(name) ? serialOrPlace : undefined,
    gaps: gaps ?? unknownGaps,
    reach: reach && unpackReach(reach),
  };
}

export function withoutResults(receipt: Receipt): Receipt {
  if (receipt.commits.every(({ result, past }) => result === undefined && past === undefined)) return receipt;
  const commits = receipt.commits.map(({ count, step }) => ({ count, step, result: undefined, past: undefined }));
  return { ...receipt, commits, hasLostResults: receipt.commits.some(({ result }) => result !== undefined) };
}
