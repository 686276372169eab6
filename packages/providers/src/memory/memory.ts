import { ProviderConfigError } from "@quern/core/errors";
import { optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { BackEnd, OpenBackEnd, Role, StorageOptions } from "@quern/core/stores";
import { storageEntries, storageOptionsOf } from "../drivers/index.ts";
import { withStreams } from "../logs/index.ts";
import { MemoryDirectoryStore } from "./directory-store.ts";
import { MemoryJournalStore } from "./journal-store.ts";
import { MemoryMembershipStore } from "./membership-store.ts";
import { MemoryReminderStore } from "./reminder-store.ts";
import { MemoryStateStore } from "./state-store.ts";

/** Checks the options of `memory()`, in code or in a configuration file. */
export const memoryOptionsSchema = optionsObject(storageEntries);

/**
 * A back end in this process's memory, for tests and development. The data belongs to the value returned: silos that
 * are given the same value share it, and it outlives them.
 */
export function memory(options: StorageOptions = {}): BackEnd {
  parseOptions("memory()", memoryOptionsSchema, options, ProviderConfigError);
  const stores = {
    membership: new MemoryMembershipStore(),
    state: new MemoryStateStore(),
    directory: new MemoryDirectoryStore(),
    reminders: new MemoryReminderStore(),
    journals: new MemoryJournalStore(),
  };
  return withStreams<BackEnd>({
    kind: "memory",
    roles: Object.keys(stores) as Role[],
    storage: storageOptionsOf(options),
    open: async ({ roles }): Promise<OpenBackEnd> => ({
      ...Object.fromEntries(Object.entries(stores).filter(([role]) => roles.includes(role as Role))),
      close: async () => {},
    }),
  });
}
