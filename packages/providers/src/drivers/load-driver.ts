import { ProviderConfigError } from "@quern/core/errors";
import { loadPeer } from "@quern/core/option-parsing";

/**
 * Loads an optional peer, as in `loadDriver("pg", () => import("pg"))`. Call it inside `open()`, so that importing a
 * back end needs no driver, and keep the driver's types out of exported signatures for the same reason.
 */
export function loadDriver<Driver>(packageName: string, load: () => Promise<Driver>): Promise<Driver> {
  return loadPeer("This back end", packageName, load, ProviderConfigError);
}
