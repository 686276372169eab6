import { slotOf } from "@quern/client/calling/routing";
import { PARTITION_GRAIN } from "@quern/client/features/streams";
import type { Clock, Logger, Timer } from "@quern/core/environment";
import type { Catalog } from "../../grains/catalog/index.ts";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import type { ProviderRecord } from "./provider-record.ts";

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
  readonly #record: ProviderRecord;
  readonly #waking = new Set<string>();
  #isSaving = false;
  #timer: Timer | undefined;

  constructor(needs: WakerNeeds, provider: string, record: ProviderRecord) {
    this.#needs = needs;
    this.#provider = provider;
    this.#record = record;
  }

  start(): void {
    this.#needs.cluster.onChange(() => {
      this.#saveListeners();
      this.#schedule(0);
    });
    this.#needs.closing.addEventListener("abort", () => this.#timer?.cancel());
  }

  #saveListeners(): void {
    if (this.#isSaving) return;
    this.#isSaving = true;
    void this.#record
      .saveListeners()
      .catch((err: unknown) => this.#needs.log.debug({ err }, "A stream provider's listeners were not saved"))
      .finally(() => (this.#isSaving = false));
  }

  #schedule(delayMs: number): void {
    const { closing, livenessClock } = this.#needs;
    this.#timer?.cancel();
    if (!closing.aborted) this.#timer = livenessClock.setTimer(delayMs, () => void this.#wake());
  }

  async #wake(): Promise<void> {
    const { cluster, catalog, log } = this.#needs;
    this.#schedule(WAKE_MS);
    this.#saveListeners();
    const logs = cluster.takesActivations ? await this.#record.checkUsed().catch(() => 0) : 0;
    for (let partition = 0; partition < (logs ?? 0); partition++) {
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
