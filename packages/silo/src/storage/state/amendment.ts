import type { Wire } from "@quern/core/codec";
import type { PendingRow, RowKey, RowSection } from "../rows/index.ts";
import type { StateRecord } from "./state-record.ts";

/** Bookkeeping takes no more of one write, so that no commit pays for a large backlog. */
const MOST_ROWS = 1_000;

/** What one write changes in a state's section and rows. Until the state has taken it, nothing has changed. */
export class Amendment<Section extends RowSection = RowSection> {
  section: Section;
  readonly #state: StateRecord<unknown>;
  readonly #effects: (() => void)[] = [];
  readonly #unchanged: Section;
  readonly #mostRows: number;
  #rows: Map<RowKey, PendingRow> | undefined;

  /** `staged` counts the grain's own rows, if they go with this write. */
  constructor(state: StateRecord<unknown>, staged: number = 0) {
    this.#mostRows = Math.min(MOST_ROWS, state.rowRoom - staged);
    this.#state = state;
    this.section = this.#unchanged = (state.section ?? {}) as Section;
  }

  get isEmpty(): boolean {
    return this.section === this.#unchanged && this.#rows === undefined;
  }

  /** How many more rows it may change. */
  get room(): number {
    return Math.max(0, this.#mostRows - (this.#rows?.size ?? 0));
  }

  put(key: RowKey, content: Wire): void {
    (this.#rows ??= new Map()).set(key, { data: this.#state.provider.records.encodeWithoutValue(content) });
  }

  delete(key: RowKey): void {
    (this.#rows ??= new Map()).set(key, { data: undefined });
  }

  /** Runs once the state has taken the write, which is before that is durable. */
  whenTaken(effect: () => void): void {
    this.#effects.push(effect);
  }

  /** Like `write`, it throws at once if the state cannot take it. */
  writeWith(value: unknown): Promise<void> {
    return this.#taken(this.#state.replace(value, this.#finalSection, this.#rows));
  }

  write(): Promise<void> {
    return this.#taken(this.#state.replaceSection(this.#finalSection, this.#rows));
  }

  get #finalSection(): Wire {
    return Object.keys(this.section).length === 0 ? undefined : this.section;
  }

  #taken(writing: Promise<void>): Promise<void> {
    for (const effect of this.#effects) effect();
    return writing;
  }
}

/** What `Amendment.put` stored. */
export function contentOfRow(state: StateRecord<unknown>, data: NonNullable<PendingRow["data"]>): Wire {
  const subject = (): string => `A row of the state "${state.name}" of ${state.host.label}`;
  return state.provider.records.decodeSection(data, subject).runtime;
}
