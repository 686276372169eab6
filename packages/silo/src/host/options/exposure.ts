import { ConfigError } from "@quern/core/errors";
import type { SiloSettings } from "./silo-options.ts";

function isLoopback(host: string): boolean {
  return /^(?:localhost|127(?:\.\d{1,3}){3}|::1)$/i.test(host);
}

/** Refuses settings that would open the cluster to the network by accident, or that nobody could connect to. */
export function checkExposure({ host, advertisedHost, insecureAllowPlaintext, tls }: SiloSettings): void {
  if (tls !== undefined && (tls.cert ?? tls.pfx) === undefined) {
    throw new ConfigError('A silo needs a certificate of its own. Give "tls" both "cert" and "key", or "pfx".');
  }
  if (!isLoopback(host) && tls === undefined && !insecureAllowPlaintext) {
    throw new ConfigError(
      `Listening on ${host} would let anyone who reaches it act as a silo. Set the option "tls", ` +
        `or on a network that you trust entirely, "insecureAllowPlaintext".`,
    );
  }
  if (/^(?:0\.0\.0\.0|::|0)$/.test(advertisedHost ?? host)) {
    throw new ConfigError(
      `Others cannot connect to ${host}. Set "advertisedHost" to the address at which they reach this silo.`,
    );
  }
}
