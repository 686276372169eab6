import { commitWithKey, traffic } from "./traffic.js";

/** Lists the calls whose stored effects are not what their outcome promised. */
export async function audit(client, calls) {
  // First, so that a key which was forgotten also shows as an entry that is stored twice.
  const violations = await repeatIdempotentCalls(client, calls);
  const reads = new Map();
  function stored([contract, key]) {
    if (!reads.has(key)) reads.set(key, client.getGrain(contract, key).stored());
    return reads.get(key);
  }
  async function check({ kind, key, id, outcome }) {
    const lists = await Promise.all(traffic[kind].storedIn(key).map(stored));
    const counts = lists.map((ids) => ids.filter((other) => other === id).length);
    const allowed = outcome === "acknowledged" ? [1] : [0, 1];
    if (!allowed.some((times) => counts.every((count) => count === times)))
      violations.push(`Call ${id} to ${key} (${outcome}) is stored ${counts.join(" and ")} times.`);
  }
  await Promise.all(calls.map(check));
  return violations;
}

/** By now another release may host the grain, and must know the keys that its predecessor stored. */
async function repeatIdempotentCalls(client, calls) {
  const acknowledged = calls.filter(({ kind, outcome }) => kind === "idempotent" && outcome === "acknowledged");
  const results = await Promise.all(acknowledged.map((call) => commitWithKey(client, call)));
  return acknowledged.flatMap(({ id, key, result }, at) =>
    results[at] === result ? [] : [`Call ${id} to ${key} gave ${result}, and ${results[at]} when it was repeated.`],
  );
}
