import { defineStream, type SourceOptions } from "quern";
import type { SiloBuilder } from "quern/silo";
import { outsideLog, outsideQueue, textOf } from "../runtime/brokers.ts";

export const Lines = defineStream<string>("lines");

/** The application whose records `sqlite-sources-1.db.gz` holds, with its brokers as they were when it stopped. */
export function intake() {
  const [log, queue] = [outsideLog("0"), outsideQueue()];
  const state = { isMended: false };
  const decode: SourceOptions["decode"] = (message, output) => {
    if (textOf(message) === "bad" && !state.isMended) throw new Error("Unreadable.");
    output.publish(Lines, message.partition, textOf(message));
  };
  log.add("0", "too old");
  const add = (builder: SiloBuilder) =>
    builder.addSource("log", log.source, { decode, from: "now" }).addSource("queue", queue.source, { decode });
  return Object.assign(state, { log, queue, add });
}
