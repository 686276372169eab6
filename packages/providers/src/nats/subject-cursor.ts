import type { ConsumerConfig, StreamState } from "@nats-io/jetstream";
import type { ConnectOptions, LogBatch, LogCursor, ReadLimits } from "@quern/core/stores";
import type { Connection } from "./connection.ts";
import { type Position, packPosition, unpackPosition } from "./position.ts";
import { PullConsumer } from "./pull-consumer.ts";

export interface CursorPlan {
  readonly connection: Connection;
  readonly stream: string;
  readonly subject: string;
  readonly context: Pick<ConnectOptions, "clock" | "random" | "log">;
}

/** Whether a filter matches every subject that a pattern does. */
function covers(filter: string, pattern: string): boolean {
  const [wanted, words] = [filter.split("."), pattern.split(".")];
  const matches = (want: string, index: number): boolean => {
    const word = words[index];
    return word !== undefined && (want === ">" || want === word || (want === "*" && word !== ">"));
  };
  return wanted.every(matches) && (wanted.at(-1) === ">" || wanted.length === words.length);
}

/** Whether the stream no longer has the past that the position was taken from. */
async function isRewritten({ connection, stream }: CursorPlan, state: StreamState, after: Position): Promise<boolean> {
  if (state.last_seq < after.sequence) return true;
  const message = await connection.message(stream, { seq: after.sequence });
  return message !== undefined && message.time.getTime() !== after.timeMs;
}

/** Reads one subject of a stream forward, and notices when the stream's limits have overtaken it. */
export class SubjectCursor implements LogCursor {
  readonly #plan: CursorPlan;
  readonly #consumer: PullConsumer;
  readonly #readsAll: boolean;
  /** Nothing for this subject is left up to here. Undefined until the place in the stream is known. */
  #seen: Position | undefined;
  /** Where the stream ended before the next pull. */
  #end: number;

  private constructor(plan: CursorPlan, readsAll: boolean, seen: Position | undefined, end: number) {
    const { connection, context, stream } = plan;
    this.#plan = plan;
    this.#consumer = new PullConsumer(connection, context.clock, stream, `quern-${context.random.id()}`);
    this.#readsAll = readsAll;
    this.#seen = seen;
    this.#end = end;
  }

  static async open(plan: CursorPlan, afterText: string | undefined): Promise<SubjectCursor> {
    const { connection, stream, subject, context } = plan;
    const { config, state } = await connection.streamFor(subject, stream);
    let after = afterText === undefined ? undefined : unpackPosition(afterText);
    let start: Partial<ConsumerConfig> = { deliver_policy: "all" };
    if (after !== undefined && (await isRewritten(plan, state, after))) {
      context.log.warn(
        { stream, position: afterText },
        "The NATS stream was made anew or has lost its end. Reading goes on from the time of the last message read",
      );
      start = { deliver_policy: "by_start_time", opt_start_time: new Date(after.timeMs + 1).toISOString() };
      after = undefined;
    } else if (after !== undefined) {
      start = { deliver_policy: "by_start_sequence", opt_start_seq: after.sequence + 1 };
    }
    const readsAll = (config.subjects?.length ? config.subjects : [">"]).every((each) => covers(subject, each));
    const cursor = new SubjectCursor(plan, readsAll, after, state.last_seq);
    await cursor.#consumer.create({ ...start, ...(!readsAll && { filter_subject: subject }) });
    return cursor;
  }

  async read({ maxMessages, maxBytes, waitMs, signal }: ReadLimits): Promise<LogBatch> {
    const { connection, stream, subject } = this.#plan;
    let pulled = await this.#consumer.pull({ maxMessages, maxBytes, signal });
    // This also takes a message that is larger than `maxBytes`.
    if (pulled.length === 0)
      pulled = await this.#consumer.pull({ maxMessages: 1, waitMs: waitMs || undefined, signal });
    const isDrained = pulled.length === 0 && (await this.#consumer.isDrained());
    const { state } = await connection.streamFor(subject, stream);
    const lost = this.#lostBefore(Math.min(state.first_seq, pulled[0]?.position.sequence ?? Infinity));
    // So that the expiry of other subjects' messages is not taken for a loss.
    if (isDrained && this.#seen !== undefined) {
      this.#seen = { ...this.#seen, sequence: Math.max(this.#seen.sequence, this.#end) };
    }
    this.#seen = pulled.at(-1)?.position ?? this.#seen;
    this.#end = state.last_seq;
    return {
      messages: pulled.map(({ message, position }) => ({ ...message, position: packPosition(position) })),
      ...(lost && { lost }),
    };
  }

  close(): Promise<void> {
    return this.#consumer.remove();
  }

  /** NATS does not say which subjects the removed messages had, so there is a count only if all are read. */
  #lostBefore(sequence: number): LogBatch["lost"] {
    const seen = this.#seen;
    if (seen === undefined || sequence <= seen.sequence + 1) return undefined;
    this.#seen = { ...seen, sequence: sequence - 1 };
    return { through: packPosition(this.#seen), ...(this.#readsAll && { count: sequence - 1 - seen.sequence }) };
  }
}
