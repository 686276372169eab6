import { inspect } from "node:util";
import type { LogFields, Logger } from "@quern/core/environment";
import { messageOf, ProviderConfigError } from "@quern/core/errors";
import type { BackEnd } from "@quern/core/stores";
import { mapLeaves, type Settings } from "./settings.ts";

const MASK = "***";
const SECRET_NAME = /pass(?:w|phrase|$)|pwd|secret|token|credential|signature|connection_?string|key$|^(?:sig|sas)$/i;
/** Up to the last "@", since people paste passwords without escaping them. */
const USER_INFO = /^([^:/]*:\/\/[^:@]*:|[^:/]*:\/\/(?=[^:]*@)|[^:/@]*:(?!\/\/))(.+)@/s;
/** A pair of a query string or a connection string. */
const PAIR = /(?<=^|[?&;\s])(\w+)=([^&;\s]+)/g;
/** Masking every "1" or "pw" would garble a message and give the secret away. */
const SHORTEST_MASKED = 4;

function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The secret texts of one configuration, told by the names that they go under and by their place in a URL. */
export class Secrets {
  readonly #texts = new Set<string>();

  /** Remembers the secret parts of a setting or variable, and gives its text without them. */
  notice(name: string, text: string): string {
    const rest = text
      .replace(USER_INFO, (_, start: string, password: string) => `${start}${this.#hide(password)}@`)
      .replace(PAIR, (pair, key: string, value: string) =>
        SECRET_NAME.test(key) ? `${key}=${this.#hide(value)}` : pair,
      );
    return SECRET_NAME.test(name) ? this.#hide(text) : rest;
  }

  /** Remembers every secret among the settings, and gives a copy that is safe to print. */
  mask(settings: Settings): Settings {
    const masked = mapLeaves(settings, (leaf, path) => {
      if (typeof leaf !== "string" && typeof leaf !== "number") return leaf;
      const name = path.findLast((key) => !/^\d+$/.test(key)) ?? "";
      const text = this.notice(name, String(leaf));
      return text === String(leaf) ? leaf : text;
    });
    return mapLeaves(masked, (leaf, path) =>
      typeof leaf === "string" && path.at(-1) !== "kind" ? this.redact(leaf) : leaf,
    ) as Settings;
  }

  redact(text: string): string {
    const longestFirst = [...this.#texts].sort((a, b) => b.length - a.length);
    return longestFirst.reduce((rest, secret) => rest.replaceAll(secret, MASK), text);
  }

  /** The same back end, whose log and whose failure to open cannot show a secret, whatever its driver says. */
  guard(backEnd: BackEnd): BackEnd {
    if (this.#texts.size === 0) return backEnd;
    const open: BackEnd["open"] = async (options) => {
      try {
        return await backEnd.open({ ...options, log: this.#guardLog(options.log) });
      } catch (error) {
        throw this.#isIn(error) ? new ProviderConfigError(this.redact(messageOf(error))) : error;
      }
    };
    return Object.assign(Object.create(Object.getPrototypeOf(backEnd) as object) as BackEnd, backEnd, { open });
  }

  #hide(secret: string): string {
    for (const text of [secret, percentDecoded(secret)]) {
      // Messages quote values both plainly and as JSON.
      if (text.length >= SHORTEST_MASKED) this.#texts.add(text).add(JSON.stringify(text).slice(1, -1));
    }
    return MASK;
  }

  #isIn(value: unknown): boolean {
    const printed = inspect(value, { depth: 6 });
    return this.redact(printed) !== printed;
  }

  #guardLog(log: Logger): Logger {
    const clean = (fields: LogFields): LogFields =>
      Object.fromEntries(
        Object.entries(fields).map(([key, value]) => [key, this.#isIn(value) ? this.redact(inspect(value)) : value]),
      );
    const at = (level: Exclude<keyof Logger, "child">): Logger["info"] => {
      return (fields, message) => log[level](clean(fields), this.redact(message));
    };
    const child = (fields: LogFields): Logger => this.#guardLog(log.child(clean(fields)));
    return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error"), child };
  }
}
