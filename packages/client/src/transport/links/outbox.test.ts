import { unpackWire } from "@quern/core/codec";
import type { Clock } from "@quern/core/environment";
import fc from "fast-check";
import { expect, it } from "vitest";
import { MESSAGE_LENGTHS } from "./messages.ts";
import { Outbox } from "./outbox.ts";

it("halves a frame between two messages, and keeps their order", () => {
  const kinds = fc.array(fc.nat(MESSAGE_LENGTHS.length - 1), { minLength: 64, maxLength: 200 });
  const property = fc.property(kinds, (sent) => {
    const frames: unknown[][] = [];
    const send = (frame: Uint8Array) => frames.push(unpackWire(frame) as unknown[]);
    const outbox = new Outbox({ defer() {} } as unknown as Clock, send, (count) => count === sent.length);
    const messages = sent.map((kind, at) => [kind, ...Array(MESSAGE_LENGTHS[kind]! - 1).fill(`field of ${at}`)]);
    for (const message of messages) outbox.reserve(0).push(...message);
    outbox.flush();
    expect(frames.map(([first]) => typeof first)).toEqual(["number", "number"]);
    expect(frames.flat()).toEqual(messages.flat());
    expect(Math.abs(frames[0]!.length - frames[1]!.length)).toBeLessThan(2 * Math.max(...MESSAGE_LENGTHS));
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
