import { unpackWire } from "@quern/core/codec";
import { onTestFinished, vi } from "vitest";
import { Link } from "../../packages/client/src/transport/links/link.ts";
import * as wire from "../../packages/client/src/transport/links/messages.ts";
import { SimulatedChannel } from "../../packages/testing/src/world/simulated-channel.ts";

/** A value's layout. Lower-case words stay, since the runtime chooses among them. */
function shapeOf(value: unknown): string {
  if (typeof value === "string") return /^[a-z-]{3,}$/.test(value) ? `"${value}"` : "text";
  if (value instanceof Uint8Array) return "bytes";
  if (value === null || typeof value !== "object") return value === null ? "null" : typeof value;
  if (!Array.isArray(value)) {
    return `{${Object.entries(value)
      .map(([key, item]) => `${key}: ${shapeOf(item)}`)
      .join(", ")}}`;
  }
  const items = value.map(shapeOf);
  // A list is shown by its fullest item.
  const isRecords = value.length > 0 && items.every((item) => item.startsWith("{"));
  const isUniform = items.every((item) => item === items[0]) && (Array.isArray(value[0]) || items.length > 6);
  return isRecords || isUniform ? `[${items.toSorted((a, b) => b.length - a.length)[0]}...]` : `[${items.join(", ")}]`;
}

function* messagesIn(items: any[]): Generator<any[]> {
  while (items.length > 0) yield items.splice(0, wire.MESSAGE_LENGTHS[items[0]]);
}

/** One end of a link, which pairs what it sends with the answers. */
class End {
  readonly #seen: Set<string>;
  readonly #methods: string[] = [];
  readonly #calls = new Map<number, string>();
  readonly #requests = new Map<number, string>();

  constructor(seen: Set<string>) {
    this.#seen = seen;
  }

  sent(frame: unknown): void {
    if (!Array.isArray(frame)) return void this.#seen.add(`handshake ${shapeOf(frame)}`);
    for (const [kind, id, ...fields] of messagesIn(frame)) {
      if (kind === wire.DEFINE) this.#methods[id] = `${fields[0]}.${fields[1]}`;
      else if (kind === wire.REQUEST && id === 0) this.#seen.add(`notify ${fields[0]} ${shapeOf(fields[1])}`);
      else if (kind === wire.REQUEST) this.#requests.set(id, `request ${fields[0]} ${shapeOf(fields[1])}`);
      else if (kind === wire.CALL || kind === wire.CALL_WITH) {
        const [target, , ...parts] = fields;
        const flags = (target % (1 << wire.FLAG_BITS)) & ~wire.PLACED;
        this.#calls.set(id, `call ${this.#methods[target >> wire.FLAG_BITS]} ${flags} ${parts.map(shapeOf).join(" ")}`);
      } else if (kind === wire.BOUNCE) this.#seen.add(`bounce ${fields.map((field) => typeof field).join(" ")}`);
    }
  }

  received(frame: unknown): void {
    for (const [kind, id, first, second] of Array.isArray(frame) ? messagesIn(frame) : []) {
      if (kind === wire.RESULT) this.#seen.add(`${this.#calls.get(id)} -> ${shapeOf(first)}`);
      if (kind === wire.RESPONSE && first) this.#seen.add(`${this.#requests.get(id)} -> ${shapeOf(second)}`);
    }
  }
}

/** Collects the layout of every exchange on the simulated network, until the test ends. */
export function watchWire(): Set<string> {
  const seen = new Set<string>();
  const ends = new WeakMap<object, End>();
  const endOf = (channel: object) => ends.get(channel) ?? ends.set(channel, new End(seen)).get(channel)!;
  const send = Reflect.get(SimulatedChannel.prototype, "send");
  const onFrame = Reflect.get(Link.prototype, "onFrame");
  vi.spyOn(SimulatedChannel.prototype, "send").mockImplementation(function (this: SimulatedChannel, frame) {
    endOf(this).sent(unpackWire(frame));
    send.call(this, frame);
  });
  vi.spyOn(Link.prototype, "onFrame").mockImplementation(function (this: Link, frame) {
    endOf(Reflect.get(this, "channel")).received(unpackWire(frame));
    onFrame.call(this, frame);
  });
  onTestFinished(() => void vi.restoreAllMocks());
  return seen;
}
