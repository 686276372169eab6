import { type Subscriber, splitStreamId } from "@quern/client/features/streams";
import { decodeKey, encodeKey, type KeySpec } from "@quern/core/contracts";
import type { Logger } from "@quern/core/environment";
import { hasEnded, type Member, type View } from "../../cluster/membership/index.ts";

/** By grain type. The topics are "provider/namespace", and "/namespace" for a channel. This is a stored format. */
export type Listening = ReadonlyMap<string, readonly [key: KeySpec, topics: readonly string[]]>;

/** While no silo hosts a type, the last one that did speaks for it, so that its events wait for it. */
function listeningIn({ members }: View): Listening {
  const rank = ({ status, activeSince = 0 }: Member): number =>
    hasEnded(status) ? activeSince : Number.MAX_SAFE_INTEGER;
  const ranks = new Map<string, number>();
  const listening = new Map<string, readonly [KeySpec, string[]]>();
  for (const member of [...members.values()].sort((a, b) => rank(b) - rank(a))) {
    for (const [grainType, { listensTo = [], key }] of Object.entries(member.grainTypes)) {
      if (rank(member) < (ranks.get(grainType) ?? 0)) continue;
      const [known, topics = []] = listening.get(grainType) ?? [];
      ranks.set(grainType, rank(member));
      listening.set(grainType, [key ?? known ?? "string", [...new Set([...topics, ...listensTo])].sort()]);
    }
  }
  return listening;
}

/** Which grain types listen to one provider's namespaces without subscribing. The provider of a channel is "". */
export class Listeners {
  readonly #cluster: { readonly view: View };
  readonly #prefix: string;
  readonly #log: Logger;
  readonly #warned = new Set<string>();
  #stored: Listening = new Map();
  #view: View | undefined;
  #all: Listening = new Map();
  #byTopic = new Map<string, [grainType: string, KeySpec][]>();
  #version = 0;

  constructor(cluster: { readonly view: View }, provider: string, log: Logger) {
    this.#cluster = cluster;
    this.#prefix = `${provider}/`;
    this.#log = log;
  }

  /** What the view says, and what is stored of the types that the view has forgotten. */
  get all(): Listening {
    this.#update();
    return this.#all;
  }

  get version(): number {
    this.#update();
    return this.#version;
  }

  remember(stored: Listening): void {
    this.#stored = stored;
    this.#view = undefined;
  }

  of(stream: string): Subscriber[] {
    this.#update();
    if (this.#byTopic.size === 0) return [];
    const { namespace, encodedKey } = splitStreamId(stream);
    const listeners: Subscriber[] = [];
    for (const [grainType, spec] of this.#byTopic.get(this.#prefix + namespace) ?? []) {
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

  #update(): void {
    if (this.#view === this.#cluster.view) return;
    this.#view = this.#cluster.view;
    const merged = [...new Map([...this.#stored, ...listeningIn(this.#view)])];
    this.#all = new Map(
      merged.flatMap(([grainType, [key, topics]]) => {
        const own = topics.filter((topic) => topic.startsWith(this.#prefix));
        return own.length === 0 ? [] : [[grainType, [key, own]] as const];
      }),
    );
    this.#byTopic = new Map();
    for (const [grainType, [key, topics]] of this.#all)
      for (const topic of topics) this.#byTopic.set(topic, [...(this.#byTopic.get(topic) ?? []), [grainType, key]]);
    this.#version++;
  }
}
