import fc from "fast-check";
import { expect, it } from "vitest";
import type { CallMessage } from "./call-parties.ts";
import { CallsById } from "./calls-by-id.ts";

it("holds what a Map would, also when ids share a slot", () => {
  const anyId = fc.tuple(fc.nat(3), fc.constantFrom(0, 1024, 2048, 2 ** 32, 2 ** 40)).map(([low, high]) => low + high);
  const property = fc.property(fc.array(fc.tuple(anyId, fc.boolean()), { maxLength: 60, size: "max" }), (steps) => {
    const [calls, model] = [new CallsById(), new Map<number, CallMessage>()];
    for (const [id, adds] of steps) {
      if (adds && !model.has(id)) calls.add(model.set(id, { id } as CallMessage).get(id)!);
      else {
        expect(calls.take(id)).toBe(model.get(id));
        model.delete(id);
      }
    }
    expect(calls.takeAll()).toEqual([...model.values()].sort((a, b) => b.id - a.id));
    expect(calls.takeAll()).toEqual([]);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
