import fc from "fast-check";
import { expect, it } from "vitest";
import { RING_SLOTS, Ring } from "./ring.ts";

const ownersIn = (ring: Ring) => Array.from({ length: RING_SLOTS }, (_, slot) => ring.ownerOf(slot)).join();

it("gives the same owners, whichever rings came before it", () => {
  // The last two have the same hash.
  const ids = ["a:1@1", "b:1@2", "c:1@3", "d:1@4", "e:1@5", "f:1@6", "costarring", "liquid"];
  const property = fc.property(fc.array(fc.tuple(fc.subarray(ids), fc.boolean()), { maxLength: 6 }), (steps) => {
    let ring = new Ring([]);
    for (const [silos, isUsed] of steps) {
      ring = ring.with(silos);
      if (isUsed) expect(ownersIn(ring)).toBe(ownersIn(new Ring(silos)));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
