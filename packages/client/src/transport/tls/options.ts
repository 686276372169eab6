import { optionsObject } from "@quern/core/option-parsing";
import * as v from "valibot";

/** Each part is PEM text, bytes, or the path of a file. A file that changes is read again, for the next connection. */
export interface TlsOptions {
  /** The authorities to trust. It is required unless `pfx` includes them. */
  readonly ca?: string | Uint8Array;
  /** A silo needs `cert` and `key`, or `pfx`. A client needs them unless it has a token. */
  readonly cert?: string | Uint8Array;
  readonly key?: string | Uint8Array;
  readonly pfx?: string | Uint8Array;
  readonly passphrase?: string;
  /** The DNS name that the certificate of every silo has, and that of no client; default "quern-silo". */
  readonly siloName?: string;
}

const part = v.optional(
  v.union([v.pipe(v.string(), v.nonEmpty()), v.instance(Uint8Array)], "must be PEM text, bytes, or the path of a file"),
);

export const tlsOptions = v.pipe(
  optionsObject({
    ca: part,
    cert: part,
    key: part,
    pfx: part,
    passphrase: v.optional(v.string()),
    siloName: v.optional(v.pipe(v.string(), v.regex(/^[a-z][a-z\d.-]*$/i, "must be a DNS name")), "quern-silo"),
  }),
  v.check(
    ({ cert, key }) => (cert === undefined) === (key === undefined),
    'must have both "cert" and "key", or neither',
  ),
  v.check(({ cert, pfx }) => cert === undefined || pfx === undefined, 'must have "cert" or "pfx", not both'),
  v.check(({ ca, pfx }) => (ca ?? pfx) !== undefined, 'must have "ca": the public authorities would vouch for anyone'),
);

export type TlsSettings = v.InferOutput<typeof tlsOptions>;
