import {
  defineState,
  defineTable,
  type GrainContext,
  grainInterface,
  type PersistentState,
  type Table,
} from "@quern/core";
import { RecordTooLargeError } from "@quern/core/errors";
import { type Change, type Input, type Listing, type Look, PAIRS_A_WORD, SLOTS, type TableName } from "./model.ts";

export interface Shelf {
  /** Gives what the model would. */
  serve(callId: number, isLeaving: boolean): Promise<string>;
}
export const Shelf = grainInterface<Shelf>("Shelf", { methods: { serve: {} } });
export const Label = defineState("label", () => ({ last: 0 }));

export interface ShelfRow {
  readonly table: TableName;
  readonly slot: number;
  readonly id: number;
}

export interface ShelfNeeds {
  inputOf(callId: number): Input;
  pause(): Promise<void>;
  /** What a call will give if its write succeeds. Its caller may never hear, though the write has landed. */
  onStoring(callId: number, output: string): void;
}

type Key = number | [string, number];

const Numbers = defineTable<number, ShelfRow>("numbers", { key: "integer" });
const Pairs = defineTable<[string, number], ShelfRow>("pairs", { key: ["string", "integer"] });
/** In the order of their code points, which is not that of their code units. */
const WORDS = ["", "a", "ab", "é", "\ufffd", "😀"];
const LANDED_BETWEEN = new Error("A write that had timed out has landed between the two looks.");
const THROWN = new Error("Thrown on purpose.");

function wordOf(slot: number): string {
  return WORDS[Math.floor(slot / PAIRS_A_WORD)] as string;
}

function keyOf(table: TableName, slot: number): Key {
  return table === "numbers" ? (slot - SLOTS / 2) ** 7 : [wordOf(slot), (slot % PAIRS_A_WORD) - PAIRS_A_WORD / 2];
}

export class ShelfGrain implements Shelf {
  readonly #context: GrainContext;
  readonly #needs: ShelfNeeds;
  readonly #label: PersistentState<{ last: number }>;
  readonly #tables: Record<TableName, Table<Key, ShelfRow>>;
  #lastWrite: Promise<unknown> | undefined;

  constructor(context: GrainContext, needs: ShelfNeeds) {
    this.#context = context;
    this.#needs = needs;
    this.#label = context.state(Label);
    this.#tables = {
      numbers: this.#label.table(Numbers) as Table<Key, ShelfRow>,
      pairs: this.#label.table(Pairs) as Table<Key, ShelfRow>,
    };
  }

  serve(callId: number, isLeaving: boolean): Promise<string> {
    if (isLeaving) this.#context.deactivateOnIdle();
    return this.#answer(this.#needs.inputOf(callId));
  }

  async #answer({ id, request }: Input): Promise<string> {
    const label = this.#label;
    const before = `${label.value.last}`;
    switch (request.is) {
      case "get":
      case "list":
      case "pages":
        return this.#onceStored(await this.#look(request));
      case "read":
        await label.read();
        return this.#onceStored(`${label.value.last}`);
      case "clear":
        return this.#storing(id, before, label.clear());
      case "write":
        this.#change(label.value, id, request.changes);
        return this.#storing(id, before, label.write());
      case "commit":
        // With a key, the function runs once the receipt has been looked for, and other turns may come first.
        return (this.#lastWrite = label.commit((value) => {
          const found = `${value.last}`;
          this.#needs.onStoring(id, found);
          this.#change(value, id, request.changes);
          return found;
        }));
      case "throwing commit":
      case "oversized commit":
        return refusalOf(
          label.commit((value) => {
            this.#change(value, id, request.changes);
            if (request.is === "throwing commit") throw THROWN;
          }),
        );
      case "oversized write":
        this.#change(label.value, id, request.changes);
        return refusalOf(label.write());
      case "look and write":
      case "look and drop": {
        this.#change(label.value, id, request.changes);
        const seen = await this.#look(request.look).catch((error: unknown) => this.#abandon(error));
        if (request.is === "look and write") return this.#storing(id, `${before} ${seen}`, label.write());
        await label.read().catch((error: unknown) => this.#abandon(error));
        if (![before, `${id}`].includes(`${label.value.last}`)) throw LANDED_BETWEEN;
        return `${seen} ${await this.#look(request.look)}`;
      }
    }
  }

  /** No later turn may see, or write, what a failed one has left half done. */
  async #abandon(error: unknown): Promise<never> {
    while (
      !(await this.#label.read().then(
        () => true,
        () => false,
      ))
    )
      await this.#needs.pause();
    throw error;
  }

  async #storing(id: number, output: string, write: Promise<unknown>): Promise<string> {
    this.#needs.onStoring(id, output);
    await (this.#lastWrite = write);
    return output;
  }

  /** An interleaved turn sees the changes of writes that may yet fail. */
  async #onceStored(output: string): Promise<string> {
    await this.#lastWrite;
    return output;
  }

  #change(value: { last: number }, id: number, changes: readonly Change[]): void {
    value.last = id;
    for (const { table, slot, isPut } of changes) {
      if (isPut) this.#tables[table].put(keyOf(table, slot), { table, slot, id });
      else this.#tables[table].delete(keyOf(table, slot));
    }
  }

  async #look(look: Look): Promise<string> {
    if (look.is === "get") return String((await this.#tables[look.table].get(keyOf(look.table, look.slot)))?.id ?? 0);
    let page = await this.#list(look.listing);
    const rows = [...page];
    while (look.is === "pages" && page.length === look.listing.limit)
      rows.push(...(page = await this.#list({ ...look.listing, after: page.at(-1)?.slot })));
    return rows.map(({ slot, id }) => `${slot}=${id}`).join();
  }

  async #list({ table, from, to, after, near, reverse, limit }: Listing): Promise<ShelfRow[]> {
    const key = (slot: number | undefined): Key | undefined => (slot === undefined ? undefined : keyOf(table, slot));
    const prefix = near === undefined ? undefined : [wordOf(near)];
    const query = { from: key(from), to: key(to), after: key(after), prefix, reverse, limit };
    const rows = await this.#tables[table].list(query as Parameters<Table<Key, ShelfRow>["list"]>[0]);
    // A row under another key than its own then fits no model.
    return rows.map((row) => (String(row.key) === String(key(row.value.slot)) ? row.value : { ...row.value, id: -1 }));
  }
}

async function refusalOf(write: Promise<void>): Promise<string> {
  try {
    await write;
    return "stored";
  } catch (error) {
    if (error === THROWN || error instanceof RecordTooLargeError) return "refused";
    throw error;
  }
}
