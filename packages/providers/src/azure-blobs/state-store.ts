import { buffer } from "node:stream/consumers";
import type { BlockBlobClient, ContainerClient, Metadata } from "@azure/storage-blob";
import type { Random } from "@quern/core/environment";
import { StorageError } from "@quern/core/errors";
import type { KeyPage, KeyQuery, RecordAddress, StateStore, StateWrite, StoredState } from "@quern/core/stores";
import { type AzureConnection, errorCodeOf, joinEtag, serviceEtagOf } from "../azure/index.ts";
import { type Attempt, checkRecordSize, keySegment, SingleWriteStore, type Stamp } from "../cloud/index.ts";

// Far below the service's limit: a record is held whole in memory, and sent in one request.
const RECORD_LIMIT = {
  service: "Azure Blobs",
  bytes: 32 * 1024 * 1024,
  remedy: "Split the data over several grains.",
};
const PAGE_LIMIT = 5000;
const REFUSALS = ["ConditionNotMet", "BlobAlreadyExists", "BlobNotFound"];
const CONTENT_TYPES = { text: "text/plain; charset=utf-8", bytes: "application/octet-stream", tombstone: undefined };

interface Listing {
  readonly records: readonly Metadata[];
  readonly next: string | undefined;
}

function pathOf(...parts: readonly string[]): string {
  return ["state", ...parts].map(keySegment).join("/");
}

/** A missing container stays an error: taking it for an empty one would reset every grain. */
function unlessMissing(error: unknown): undefined {
  if (errorCodeOf(error) === "BlobNotFound") return undefined;
  throw error;
}

/** A blob for each record. Its metadata holds the address, percent-encoded because it travels in headers. */
export class BlobStateStore extends SingleWriteStore implements StateStore {
  readonly maxRecordBytes: number = RECORD_LIMIT.bytes;
  readonly #connection: AzureConnection<ContainerClient>;

  constructor(connection: AzureConnection<ContainerClient>, random: Random) {
    super(connection.label, random);
    this.#connection = connection;
  }

  read(address: RecordAddress): Promise<StoredState | undefined> {
    return this.#connection.run(async ({ abortSignal }) => {
      const blob = await this.#blob(address).download(0, undefined, { abortSignal }).catch(unlessMissing);
      if (blob === undefined) return undefined;
      const bytes = await buffer(blob.readableStreamBody as NodeJS.ReadableStream);
      const { etag } = this.#stampOf(address, blob);
      const kind = blob.metadata?.kind;
      return {
        etag,
        data: kind === "tombstone" ? undefined : kind === "text" ? bytes.toString() : new Uint8Array(bytes),
      };
    });
  }

  async list({ serviceId, grainType, cursor, limit }: KeyQuery): Promise<KeyPage> {
    const { records, next } = await this.#page(`${pathOf(serviceId, grainType)}/`, limit, cursor);
    const live = records.filter(({ kind }) => kind !== "tombstone");
    return {
      records: live.map(({ key = "", name = "" }) => ({
        key: decodeURIComponent(key),
        name: decodeURIComponent(name),
      })),
      next,
    };
  }

  async grainTypes(serviceId: string): Promise<string[]> {
    const types: string[] = [];
    let continuationToken: string | undefined;
    do {
      const page = await this.#connection.run(async ({ abortSignal }) => {
        const folders = this.#connection.client.listBlobsByHierarchy("/", {
          abortSignal,
          prefix: `${pathOf(serviceId)}/`,
        });
        for await (const first of folders.byPage({ continuationToken })) return first;
        return undefined;
      });
      for (const folder of page?.segment.blobPrefixes ?? []) {
        const type = await this.#grainTypeIn(folder.name);
        if (type !== undefined) types.push(type);
      }
      continuationToken = page?.continuationToken;
    } while (continuationToken);
    return types.sort();
  }

  protected stamp(address: RecordAddress): Promise<Stamp | undefined> {
    return this.#connection.run(async ({ abortSignal }) => {
      const blob = await this.#blob(address).getProperties({ abortSignal }).catch(unlessMissing);
      return blob && this.#stampOf(address, blob);
    });
  }

  protected async attempt({ address, expectedEtag, change }: StateWrite, writeId: string): Promise<Attempt> {
    const data = change.is === "put" ? change.data : "";
    checkRecordSize(address, Buffer.byteLength(data), RECORD_LIMIT);
    const ifMatch = expectedEtag === undefined ? undefined : serviceEtagOf(expectedEtag);
    if (expectedEtag !== undefined && ifMatch === undefined) return { is: "refused", resent: false };
    const conditions = ifMatch === undefined ? { ifNoneMatch: "*" } : { ifMatch };
    const blob = this.#blob(address);
    return this.#connection.run(async ({ abortSignal, resent }) => {
      try {
        if (change.is === "delete") {
          await blob.delete({ abortSignal, conditions });
          return { is: "applied", etag: undefined };
        }
        const kind = change.is === "tombstone" ? "tombstone" : typeof data === "string" ? "text" : "bytes";
        const body = Buffer.from(data);
        const { etag } = await blob.upload(body, body.length, {
          abortSignal,
          conditions,
          blobHTTPHeaders: { blobContentType: CONTENT_TYPES[kind] },
          metadata: {
            kind,
            writeid: writeId,
            type: encodeURIComponent(address.grainType),
            key: encodeURIComponent(address.key),
            name: encodeURIComponent(address.name),
          },
        });
        return { is: "applied", etag: joinEtag(writeId, etag) };
      } catch (error) {
        if (REFUSALS.includes(errorCodeOf(error) ?? "")) return { is: "refused", resent: resent() };
        throw error;
      }
    });
  }

  #blob({ serviceId, grainType, key, name }: RecordAddress): BlockBlobClient {
    return this.#connection.client.getBlockBlobClient(pathOf(serviceId, grainType, key, name));
  }

  #stampOf(address: RecordAddress, blob: { readonly etag?: string; readonly metadata?: Metadata }): Stamp {
    const { writeid: writeId, kind = "" } = blob.metadata ?? {};
    if (writeId !== undefined && Object.hasOwn(CONTENT_TYPES, kind))
      return { writeId, etag: joinEtag(writeId, blob.etag) };
    throw new StorageError(
      `The blob "${this.#blob(address).name}" in ${this.#connection.label} lacks its metadata. It was replaced from ` +
        "outside Quern: restore it or delete it.",
    );
  }

  /** A long type is hashed in the folder's name, so it is read from a record. */
  async #grainTypeIn(folder: string): Promise<string | undefined> {
    let cursor: string | undefined;
    do {
      const { records, next } = await this.#page(folder, 10, cursor);
      if (records[0]?.type !== undefined) return decodeURIComponent(records[0].type);
      cursor = next;
    } while (cursor !== undefined);
    return undefined;
  }

  #page(prefix: string, limit: number, continuationToken: string | undefined): Promise<Listing> {
    return this.#connection.run(async ({ abortSignal }) => {
      const blobs = this.#connection.client.listBlobsFlat({ abortSignal, prefix, includeMetadata: true });
      for await (const page of blobs.byPage({ continuationToken, maxPageSize: Math.min(limit, PAGE_LIMIT) })) {
        // An account with a hierarchical namespace lists its directories too.
        const records = page.segment.blobItems.flatMap(({ metadata }) => (metadata?.kind ? [metadata] : []));
        return { records, next: page.continuationToken || undefined };
      }
      return { records: [], next: undefined };
    });
  }
}
