import { type Subscriber, splitStreamId } from "@quern/client/features/streams";
import { decodeKey, encodeKey, type KeySpec } from "@quern/core/contracts";
import type { Logger } from "@quern/core/environment";
import { hasEnded, type View } from "../../cluster/membership/index.ts";

type Table = Map<string, Map<string, KeySpec>>;

function tableOf({ members }: View): Table {
  const all = [...members.values()];
  const liveTypes = new Set(all.flatMap(({ status, grainTypes }) => (hasEnded(status) ? [] : Object.keys(grainTypes))));
  const table: Table = new Map();
  for (const { status, grainTypes } of all) {
    for (const [grainType, { listensTo = [], key = "string" }] of Object.entries(grainTypes)) {
      // While no silo hosts a type, the last ones that did speak for it, so that its events wait for it.
      if (hasEnded(status) && liveTypes.has(grainType)) continue;
      for (const topic of listensTo)
        table.set(topic, (table.get(topic) ?? new Map<string, KeySpec>()).set(grainType, key));
    }
  }
  return table;
}

/** Which grain types of the cluster listen to a namespace without subscribing. */
export class Listeners {
  readonly #cluster: { readonly view: View };
  readonly #log: Logger;
  readonly #warned = new Set<string>();
  #view: View | undefined;
  #table: Table = new Map();

  constructor(cluster: { readonly view: View }, log: Logger) {
    this.#cluster = cluster;
    this.#log = log;
  }

  /** The provider of a channel is "". */
  of(provider: string, stream: string): Subscriber[] {
    if (this.#view !== this.#cluster.view) this.#table = tableOf((this.#view = this.#cluster.view));
    const { namespace, encodedKey } = splitStreamId(stream);
    const listeners: Subscriber[] = [];
    for (const [grainType, spec] of this.#table.get(`${provider}/${namespace}`) ?? []) {
      try {
        listeners.push({ grainType, encodedKey: encodeKey(grainType, spec, decodeKey(encodedKey)) });
      } catch (err) {
        if (!this.#warned.has(grainType))
          this.#log.warn({ err, namespace }, "A stream's key fits no grain of a type that listens to it");
        this.#warned.add(grainType);
      }
    }
    return listeners;
  }
}
