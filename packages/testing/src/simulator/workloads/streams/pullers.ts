import { StreamTokenError } from "@quern/core/errors";
import type { Caller } from "../../workload.ts";
import type { Chronicle, Event, Pull, StreamStory } from "./chronicle.ts";
import { Numbers } from "./contracts.ts";

const PATIENCE_MS = 10_000;

function begin(chronicle: Chronicle, stream: StreamStory): Pull {
  const pull = { act: chronicle.begin("pull", "start"), items: [] };
  stream.pulls.push(pull);
  return pull;
}

/** Reads from the start to that event. It gives up in time, since a deletion or retention may have taken the event. */
export async function pullThrough(caller: Caller, chronicle: Chronicle, { id, key }: Event): Promise<Pull> {
  const pull = begin(chronicle, chronicle.streams.get(key) as StreamStory);
  const patience = new AbortController();
  const { signal } = patience;
  void caller.sleep(PATIENCE_MS).then(() => patience.abort());
  try {
    for await (const item of caller.grains.getStream(Numbers, key).events({ from: "start", signal })) {
      pull.items.push(item);
      if (item.event === id) break;
    }
    chronicle.end(pull.act, true);
  } catch (error) {
    chronicle.end(pull.act, false);
    // Retention has overtaken it.
    if (!(error instanceof StreamTokenError)) throw error;
  }
  return pull;
}

/** A client's subscription, which goes on to the end of the run. */
export async function listen({ grains }: Caller, chronicle: Chronicle, stream: StreamStory): Promise<Pull> {
  const pull = begin(chronicle, stream);
  const hear = (event: number, { token }: { readonly token: string }): void => {
    pull.items.push({ event, token });
    chronicle.end(pull.act, true);
  };
  await grains.getStream(Numbers, stream.key).subscribe(hear, { from: "start" });
  return pull;
}
