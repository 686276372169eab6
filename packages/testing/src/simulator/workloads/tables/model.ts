import type { Model } from "../../../checkers/index.ts";

/** Each table has this many keys. The model knows a key by its place among them, which is its slot. */
export const SLOTS = 120;
export type TableName = "numbers" | "pairs";

export interface Change {
  readonly table: TableName;
  readonly slot: number;
  readonly isPut: boolean;
}

/** All bounds are slots. */
export interface Listing {
  readonly table: TableName;
  readonly from?: number | undefined;
  readonly to?: number | undefined;
  readonly after?: number | undefined;
  /** For pairs: only the keys with the same first part as this one. */
  readonly near?: number | undefined;
  readonly reverse: boolean;
  readonly limit?: number | undefined;
}

export type Look =
  | { readonly is: "get"; readonly table: TableName; readonly slot: number }
  | { readonly is: "list"; readonly listing: Listing }
  /** The limit is that of each page. */
  | { readonly is: "pages"; readonly listing: Listing };

/** One call. Those that store something put its id in the value and in the rows, and give the value before. */
export type Request =
  | Look
  | { readonly is: "clear" | "read" }
  | {
      readonly is: "write" | "commit" | "throwing commit" | "oversized commit" | "oversized write";
      readonly changes: readonly Change[];
    }
  /** It looks at changes that it has not written, and then writes them or reads the state again. */
  | { readonly is: "look and write" | "look and drop"; readonly changes: readonly Change[]; readonly look: Look };

export interface Input {
  readonly id: number;
  readonly request: Request;
}

interface Contents {
  readonly last: number;
  /** For each slot, the call that has put its row, or 0. */
  readonly rows: Readonly<Record<TableName, readonly number[]>>;
}

/** How many slots share the first part of a pair. */
export const PAIRS_A_WORD = 20;
const NO_ROWS = Array.from({ length: SLOTS }, () => 0);
const EMPTY: Contents = { last: 0, rows: { numbers: NO_ROWS, pairs: NO_ROWS } };

export function isStoring({ is }: Request): boolean {
  return is === "write" || is === "commit" || is === "clear" || is === "look and write";
}

function changed({ rows }: Contents, id: number, changes: readonly Change[]): Contents {
  const next = { numbers: [...rows.numbers], pairs: [...rows.pairs] };
  for (const { table, slot, isPut } of changes) next[table][slot] = isPut ? id : 0;
  return { last: id, rows: next };
}

function seen({ rows }: Contents, look: Look): string {
  if (look.is === "get") return String(rows[look.table][look.slot]);
  const { table, from = 0, to = SLOTS, after, near, reverse, limit } = look.listing;
  const word = (slot: number): number => Math.floor(slot / PAIRS_A_WORD);
  const isChosen = (slot: number): boolean =>
    from <= slot &&
    slot <= to &&
    (near === undefined || word(slot) === word(near)) &&
    (after === undefined || (reverse ? slot < after : slot > after));
  const found = rows[table].flatMap((id, slot) => (id !== 0 && isChosen(slot) ? [`${slot}=${id}`] : []));
  return (reverse ? found.reverse() : found).slice(0, look.is === "list" ? limit : undefined).join();
}

function apply(state: Contents, { id, request }: Input): { state: Contents; output: string } {
  switch (request.is) {
    case "get":
    case "list":
    case "pages":
      return { state, output: seen(state, request) };
    case "read":
      return { state, output: `${state.last}` };
    case "clear":
      return { state: EMPTY, output: `${state.last}` };
    case "write":
    case "commit":
      return { state: changed(state, id, request.changes), output: `${state.last}` };
    case "throwing commit":
    case "oversized commit":
    case "oversized write":
      return { state, output: "refused" };
    case "look and write": {
      const next = changed(state, id, request.changes);
      return { state: next, output: `${state.last} ${seen(next, request.look)}` };
    }
    case "look and drop":
      return {
        state,
        output: `${seen(changed(state, id, request.changes), request.look)} ${seen(state, request.look)}`,
      };
  }
}

/** A value and two tables. */
export const shelfModel: Model<Contents, Input, string> = {
  initial: EMPTY,
  apply,
  fingerprint: ({ last, rows }) => `${last} ${rows.numbers.join()} ${rows.pairs.join()}`,
  isRead: ({ request }) => !isStoring(request),
};
