import { inspect } from "node:util";
import { encodeKey } from "@quern/core/contracts";
import { InvalidArgumentError, messageOf } from "@quern/core/errors";
import type { ContractOutline } from "@quern/client/features/management";
import type { StorageProvider } from "@quern/silo/storage/state";
import { keyFrom } from "../access/index.ts";

const AS_STORED = { version: Number.MAX_SAFE_INTEGER, initial: () => undefined, upgrade: (value: unknown) => value };

/** A grain's records as they are stored. Nothing is activated. The states' names are those of the type's first records. */
export async function storedState(
  storage: ReadonlyMap<string, StorageProvider>,
  contract: ContractOutline | undefined,
  keyText: string,
): Promise<{ name: string; text: string }[]> {
  if (contract === undefined) throw new InvalidArgumentError("No silo hosts that grain type.");
  const key = encodeKey(contract.name, contract.key, keyFrom(contract.key, keyText));
  const found: { name: string; text: string }[] = [];
  for (const provider of [...storage.values()].filter(({ name }) => !name.startsWith("$"))) {
    const names = new Set<string>();
    let cursor: string | undefined;
    // A page can be empty and still have a next.
    for (let pages = 0; pages < 100 && (pages === 0 || (cursor !== undefined && names.size === 0)); pages++) {
      const page = await provider.listKeys(contract.name, { cursor, limit: 500 });
      for (const { name } of page.records) names.add(name);
      cursor = page.next;
    }
    for (const name of names) {
      const { data } = (await provider.read(provider.address(contract.name, key, name))) ?? {};
      if (data === undefined) continue;
      let text: string;
      try {
        text = inspect(provider.records.decode(data, AS_STORED, () => "The record").value, {
          depth: 8,
          breakLength: 72,
        });
      } catch (error) {
        text = messageOf(error);
      }
      found.push({ name: `${name} (${provider.name})`, text: text.slice(0, 100_000) });
    }
  }
  return found;
}
