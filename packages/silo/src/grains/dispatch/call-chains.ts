import type { CallTracker } from "@quern/client/calling/calls";
import { chainTokenOf } from "@quern/client/calling/calling-host";
import type { CallChain } from "@quern/core/calls";
import type { CallChains, ChainLink } from "../activations/index.ts";
import type { ClusterRing } from "../../cluster/directory/index.ts";
import type { Peers } from "../../cluster/membership/index.ts";
import { HookCycles } from "./hook-cycles.ts";

const NAME_TIMEOUT_MS = 500;

/** Reads call chains. They carry only numbers; the names in a cycle are asked for when a deadlock is reported. */
export function callChains(tracker: CallTracker, cluster: ClusterRing, peers: Peers): CallChains {
  const ownToken = chainTokenOf(cluster.self);
  const pairsOf = (chain: CallChain): [token: number, id: number][] =>
    Array.from({ length: chain.length >> 1 }, (_, index) => [
      chain[2 * index] as number,
      chain[2 * index + 1] as number,
    ]);
  const nameOf = async ([token, id]: [number, number]): Promise<string> => {
    if (token === ownToken) return tracker.find(id)?.label ?? "?";
    const siloId = [...cluster.view.members.keys()].find((member) => chainTokenOf(member) === token);
    const name = siloId && (await peers.request(siloId, "calls.name", id, NAME_TIMEOUT_MS).catch(() => undefined));
    return typeof name === "string" ? name : "?";
  };
  peers.handle("calls.name", (id) => tracker.find(id as number)?.label);
  const hookCycles = new HookCycles(tracker, cluster.self, peers);
  return {
    breakHookCycles: () => hookCycles.check(),
    ownLinks(chain) {
      const links: ChainLink[] = [];
      for (let at = 0; at < chain.length; at += 2) {
        const call = chain[at] === ownToken ? tracker.find(chain[at + 1] as number) : undefined;
        if (call !== undefined) links.push(call);
      }
      return links;
    },
    nameFrom(link, chain) {
      const pairs = pairsOf(chain);
      const start = pairs.findIndex(([token, id]) => token === ownToken && tracker.find(id) === link);
      return Promise.all(pairs.slice(start).map(nameOf));
    },
  };
}
