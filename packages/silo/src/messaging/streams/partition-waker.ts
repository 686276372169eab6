import { slotOf } from "@quern/client/calling/routing";
import { PARTITION_GRAIN } from "@quern/client/features/streams";
import type { Clock, Logger, Timer } from "@quern/core/environment";
import { InconsistentStateError } from "@quern/core/errors";
import { type RecordAddress, STREAM_PARTITIONS } from "@quern/core/stores";
import type { Catalog } from "../../grains/catalog/index.ts";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import type { StorageProvider } from "../../storage/state/index.ts";

export interface WakerNeeds {
  readonly cluster: ClusterRing;
  readonly catalog: Pick<Catalog, "find">;
  readonly livenessClock: Clock;
  readonly log: Logger;
  readonly closing: AbortSignal;
  callGrain(grain: readonly [grainType: string, key: string], method: string, args: unknown[]): Promise<unknown>;
}

export const WAKE = "wake";
const WAKE_MS = 5_000;

/** Keeps a provider's partitions active, so that their events flow with no publisher. An unused one costs a read. */
export class PartitionWaker {
  readonly #needs: WakerNeeds;
  readonly #provider: string;
  readonly #storage: StorageProvider;
  readonly #waking = new Set<string>();
  #isUsed = false;
  #timer: Timer | undefined;

  constructor(needs: WakerNeeds, provider: string, storage: StorageProvider) {
    this.#needs = needs;
    this.#provider = provider;
    this.#storage = storage;
    needs.cluster.onChange(() => this.#schedule(0));
    needs.closing.addEventListener("abort", () => this.#timer?.cancel());
  }

  async markUsed(): Promise<void> {
    if (await this.#checkUsed()) return;
    const change = { is: "put", data: this.#storage.records.encode(1, true, "used") } as const;
    await this.#storage.write({ address: this.#marker, expectedEtag: undefined, change }).catch((error: unknown) => {
      if (!(error instanceof InconsistentStateError)) throw error;
    });
    this.#isUsed = true;
  }

  async usedKeys(): Promise<string[]> {
    const count = (await this.#checkUsed()) ? STREAM_PARTITIONS : 0;
    return Array.from({ length: count }, (_, partition) => `${this.#provider}/${partition}`);
  }

  get #marker(): RecordAddress {
    return this.#storage.address(PARTITION_GRAIN, this.#provider, "used");
  }

  async #checkUsed(): Promise<boolean> {
    if (!this.#isUsed && (await this.#storage.read(this.#marker)) !== undefined) this.#isUsed = true;
    return this.#isUsed;
  }

  #schedule(delayMs: number): void {
    const { closing, livenessClock } = this.#needs;
    this.#timer?.cancel();
    if (!closing.aborted) this.#timer = livenessClock.setTimer(delayMs, () => void this.#wake());
  }

  async #wake(): Promise<void> {
    const { cluster, catalog, log } = this.#needs;
    this.#schedule(WAKE_MS);
    if (!cluster.takesActivations || !(await this.#checkUsed().catch(() => false))) return;
    for (let partition = 0; partition < STREAM_PARTITIONS; partition++) {
      const key = `${this.#provider}/${partition}`;
      const isOwn = cluster.ring.ownerOf(slotOf(PARTITION_GRAIN, key)) === cluster.self;
      if (!isOwn || this.#waking.has(key) || catalog.find(PARTITION_GRAIN, key) !== undefined) continue;
      this.#waking.add(key);
      void this.#needs
        .callGrain([PARTITION_GRAIN, key], WAKE, [])
        .catch((err: unknown) => log.debug({ err, partition: key }, "A stream partition did not wake"))
        .then(() => this.#waking.delete(key));
    }
  }
}
