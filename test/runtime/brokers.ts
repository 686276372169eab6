import type { LogSource, QueueMessage, QueueSource, SourceMessage } from "quern";

export const textOf = ({ data }: Pick<SourceMessage, "data">) => Buffer.from(data).toString();

/** What the fakes share: a switch for an outage, and a count of what is open. */
export function gate() {
  const state = { fault: undefined as "down" | "hanging" | undefined, handles: 0 };
  const pass = async () => {
    if (state.fault === "down") throw new Error("The broker is down.");
    if (state.fault === "hanging") await new Promise(() => {});
  };
  const handle = async <Part>(part: Part) => {
    await pass();
    state.handles++;
    return { ...part, close: async () => void state.handles-- };
  };
  return { state, pass, handle };
}

export function outsideLog(...names: string[]) {
  const { state, pass, handle } = gate();
  const partitions = new Map(names.map((name) => [name, [] as string[]]));
  const log = Object.assign(state, {
    /** So many of each partition's first messages are gone. */
    removed: 0,
    given: 0,
    add: (partition: string, ...texts: string[]) =>
      void partitions.set(partition, (partitions.get(partition) ?? []).concat(texts)),
  });
  const cursor = (partition: string, after: string | undefined) => {
    let next = Number(after ?? log.removed);
    return handle({
      async read({ maxMessages }: { maxMessages: number }) {
        await pass();
        const lost = next < log.removed ? { through: String(log.removed), count: log.removed - next } : undefined;
        next = Math.max(next, log.removed);
        const texts = partitions.get(partition)!.slice(next, next + maxMessages);
        log.given += texts.length;
        return { messages: texts.map((text) => ({ data: Buffer.from(text), position: String(++next) })), lost };
      },
    });
  };
  const source: LogSource = {
    kind: "fake",
    type: "log",
    open: () =>
      handle({
        partitions: () => pass().then(() => [...partitions.keys()]),
        end: async (partition: string) => String(partitions.get(partition)!.length),
        cursor,
      }),
  };
  return Object.assign(log, { source });
}

export function outsideQueue() {
  const { state, pass, handle } = gate();
  const messages = new Map<string, { text: string; hiddenUntil: number }>();
  let ids = 0;
  const queue = Object.assign(state, {
    messages,
    takesAcknowledgements: true,
    hiddenMs: 5_000,
    add: (...texts: string[]) => texts.forEach((text) => messages.set(`id-${ids++}`, { text, hiddenUntil: 0 })),
  });
  const source: QueueSource = {
    kind: "fake",
    type: "queue",
    open: ({ clock }) =>
      handle({
        async receive({ maxMessages }: { maxMessages: number }) {
          await pass();
          const now = clock.wallTime();
          const visible = [...messages].filter(([, { hiddenUntil }]) => hiddenUntil <= now).slice(0, maxMessages);
          for (const [, message] of visible) message.hiddenUntil = now + queue.hiddenMs;
          return visible.reverse().map(([id, { text }]) => ({ id, data: Buffer.from(text) }));
        },
        async acknowledge(taken: readonly QueueMessage[]) {
          if (!queue.takesAcknowledgements) throw new Error("Deleting is forbidden.");
          for (const { id } of taken) messages.delete(id);
        },
      }),
  };
  return Object.assign(queue, { source });
}
