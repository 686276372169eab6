import type { TableClient, TransactionAction } from "@azure/data-tables";
import { backOffMs, sleep } from "@quern/core/environment";
import { StorageError } from "@quern/core/errors";
import type { OpenOptions } from "@quern/core/stores";
import { type AzureConnection, errorCodeOf } from "../azure/index.ts";
import type { Attempt } from "../cloud/index.ts";
import type { Query } from "./queries.ts";

export interface RowKeys {
  readonly partitionKey: string;
  readonly rowKey: string;
}
export type Entity = RowKeys & Record<string, unknown>;
/** `etag` is the service's. */
export type Row = Entity & { readonly etag: string };

export interface Page {
  readonly rows: readonly Row[];
  readonly next: string | undefined;
}

/** The most operations in one transaction. */
export const TRANSACTION_LIMIT = 100;
const PAGE_LIMIT = 1000;
const CONTENTION_ATTEMPTS = 50;
const MISSING_ROW = ["ResourceNotFound", "EntityNotFound"];
const REFUSALS = [...MISSING_ROW, "EntityAlreadyExists", "UpdateConditionNotSatisfied", "ConditionNotMet"];

/** In a transaction: replaces the row that was read, or inserts one where none was found. */
export function swap(entity: Entity, found: Pick<Row, "etag"> | undefined): TransactionAction {
  return found === undefined ? ["create", entity] : ["update", entity, "Replace", { etag: found.etag }];
}

/** One Azure table, with a missing row and a failed condition as results, not errors. */
export class Table {
  readonly name: string;
  readonly label: string;
  readonly #connection: AzureConnection<TableClient>;
  readonly #client: TableClient;
  readonly #context: OpenOptions;

  constructor(connection: AzureConnection<TableClient>, context: OpenOptions) {
    this.name = connection.client.tableName;
    this.label = connection.label;
    this.#connection = connection;
    this.#client = connection.client;
    this.#context = context;
  }

  create(): Promise<void> {
    return this.#connection.run(({ abortSignal }) => this.#client.createTable({ abortSignal }));
  }

  find({ partitionKey, rowKey }: RowKeys, select?: string[]): Promise<Row | undefined | "no-table"> {
    return this.#connection.run(async ({ abortSignal }) => {
      try {
        return (await this.#client.getEntity(partitionKey, rowKey, { abortSignal, queryOptions: { select } })) as Row;
      } catch (error) {
        const code = errorCodeOf(error) ?? "";
        if (code === "TableNotFound") return "no-table";
        if (MISSING_ROW.includes(code)) return undefined;
        throw error;
      }
    });
  }

  /** A table that has been deleted is an error: taking it for an empty one would reset every grain. */
  async get(keys: RowKeys, select?: string[]): Promise<Row | undefined> {
    const row = await this.find(keys, select);
    if (row === "no-table") throw new StorageError(`${this.label} no longer exists (TableNotFound).`);
    return row;
  }

  /** The service can cut a page short, even to nothing, and still have more. */
  page(query: Query, limit: number, continuationToken?: string): Promise<Page> {
    return this.#connection.run(async ({ abortSignal }) => {
      const pages = this.#client
        .listEntities({ abortSignal, queryOptions: query })
        .byPage({ maxPageSize: Math.min(limit, PAGE_LIMIT), continuationToken });
      const page = (await pages.next()).value as Row[] & { continuationToken?: string };
      return { rows: page, next: page.continuationToken };
    });
  }

  /** The first `limit` rows, in key order. */
  async rows(query: Query, limit: number = Number.POSITIVE_INFINITY): Promise<Row[]> {
    const rows: Row[] = [];
    let next: string | undefined;
    while (rows.length < limit) {
      const page = await this.page(query, limit - rows.length, next);
      rows.push(...page.rows);
      next = page.next;
      if (next === undefined) break;
    }
    return rows;
  }

  /** Writes if the row has that etag, where undefined means that there must be no row. */
  put(entity: Entity, etag: string | undefined, mode: "Replace" | "Merge" = "Replace"): Promise<Attempt> {
    return this.#attempt(async (abortSignal) => {
      const answer = await (etag === undefined
        ? this.#client.createEntity(entity, { abortSignal })
        : this.#client.updateEntity(entity, mode, { abortSignal, etag }));
      return answer.etag;
    });
  }

  delete({ partitionKey, rowKey }: RowKeys, etag: string): Promise<Attempt> {
    return this.#attempt(
      async (abortSignal) => void (await this.#client.deleteEntity(partitionKey, rowKey, { abortSignal, etag })),
    );
  }

  /**
   * All or nothing, within one partition. Gives the etag of the first action's row. The SDK takes no etag for a delete
   * here, but a missing row refuses it.
   */
  transact(actions: TransactionAction[]): Promise<Attempt> {
    return this.#attempt(async (abortSignal) => {
      const { subResponses } = await this.#client.submitTransaction(actions, { abortSignal });
      // The SDK throws only for a failure whose body it can read.
      if (subResponses.length === actions.length && subResponses.every(({ status }) => status < 300))
        return subResponses[0]?.etag;
      const statuses = subResponses.map(({ status }) => status).join(", ");
      throw new Error(`A transaction of ${actions.length} operations was answered with the statuses [${statuses}].`);
    });
  }

  /** Repeats a read and its conditional write until `step` gives a result. */
  async untilSettled<Result>(step: () => Promise<Result | "again">): Promise<Result> {
    const { clock, random } = this.#context;
    for (let attempt = 0; attempt < CONTENTION_ATTEMPTS; attempt++) {
      const result = await step();
      if (result !== "again") return result;
      await sleep(clock, backOffMs(random, attempt, 2, 100));
    }
    throw new StorageError(`${this.label}: other writers got in first ${CONTENTION_ATTEMPTS} times in a row.`);
  }

  #attempt(send: (abortSignal: AbortSignal) => Promise<string | undefined>): Promise<Attempt> {
    return this.#connection.run(async ({ abortSignal, resent }) => {
      try {
        return { is: "applied", etag: await send(abortSignal) };
      } catch (error) {
        if (REFUSALS.includes(errorCodeOf(error) ?? "")) return { is: "refused", resent: resent() };
        throw error;
      }
    });
  }
}
