import { readFileSync, statSync } from "node:fs";
import { createSecureContext, type SecureContext, type SecureContextOptions } from "node:tls";
import type { Logger } from "@quern/core/environment";
import { ConfigError, messageOf } from "@quern/core/errors";
import type { TlsSettings } from "./options.ts";

const PARTS = ["ca", "cert", "key", "pfx"] as const;

function isPath(part: unknown): part is string {
  return typeof part === "string" && !part.includes("-----BEGIN");
}

export interface LoadedTls {
  readonly options: SecureContextOptions;
  readonly context: SecureContext;
}

/** The certificates in use. Files that are half replaced are ignored until they fit together again. */
export class TlsCredentials {
  readonly siloName: string;
  readonly #settings: TlsSettings;
  readonly #log: Logger;
  #stamp: string;
  #loaded: LoadedTls;

  constructor(settings: TlsSettings, log: Logger) {
    this.siloName = settings.siloName;
    this.#settings = settings;
    this.#log = log;
    this.#stamp = this.#currentStamp();
    try {
      this.#loaded = this.#load();
    } catch (cause) {
      // A key that was mistaken for a path must not be quoted.
      const reason = messageOf(cause).replace(/'[^']{100,}'/s, "that path");
      throw new ConfigError(
        `The option "tls" cannot be used: ${reason}. Check the files, the passphrase, and that the key fits the certificate.`,
      );
    }
  }

  current(): LoadedTls {
    const stamp = this.#currentStamp();
    if (stamp === this.#stamp) return this.#loaded;
    this.#stamp = stamp;
    try {
      this.#loaded = this.#load();
      this.#log.info({}, "New TLS certificates are in use");
    } catch (err) {
      this.#log.warn({ err }, "The TLS files have changed and cannot be used, so the old certificates stay");
    }
    return this.#loaded;
  }

  #currentStamp(): string {
    const stampOf = (path: string): string => {
      try {
        const { ino, mtimeMs, size } = statSync(path);
        return `${ino} ${mtimeMs} ${size}`;
      } catch {
        return "missing";
      }
    };
    return PARTS.map((name) => this.#settings[name])
      .filter(isPath)
      .map(stampOf)
      .join();
  }

  #load(): LoadedTls {
    const parts = PARTS.flatMap((name) => {
      const part = this.#settings[name];
      return part === undefined ? [] : [[name, isPath(part) ? readFileSync(part) : Buffer.from(part)]];
    });
    // An empty list, or Node would add the public authorities to those of a PFX file.
    const options: SecureContextOptions = {
      ca: [],
      ...Object.fromEntries(parts),
      passphrase: this.#settings.passphrase,
      minVersion: "TLSv1.2",
    };
    return { options, context: createSecureContext(options) };
  }
}
