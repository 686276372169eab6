import { clientOptionsSchema } from "@quern/client/host/builder";
import { nameOption, optionsObject } from "@quern/core/option-parsing";
import type { Role } from "@quern/core/stores";
import * as v from "valibot";
import { siloOptionsSchema } from "../options/index.ts";

interface ProviderSection {
  /** Without one, the back end gets every role that it offers. */
  readonly role?: Role;
  /** Whether the section holds back ends by name, rather than one. */
  readonly isNamed?: boolean;
  readonly description: string;
}

/** The sections that choose back ends. */
export const PROVIDER_SECTIONS: Readonly<Record<string, ProviderSection>> = {
  use: { description: 'The back end for every role that it offers, named "default".' },
  clustering: { role: "membership", description: "The back end of the membership table." },
  directory: { role: "directory", description: "An external grain directory." },
  reminders: { role: "reminders", description: "The back end of reminders." },
  storage: { role: "state", isNamed: true, description: "Back ends for grain state, by provider name." },
  streams: { role: "streams", isNamed: true, description: "Back ends for streams, by provider name." },
  journals: { role: "journals", isNamed: true, description: "Back ends for journals, by provider name." },
};

const BACK_END_RULE = 'must be a back end, such as { "kind": "sqlite", "path": "app.db" }';
const MODULES_RULE = 'must be a list of modules, such as ["./grains.js"]';

/** Its other options are checked once the kind's module is loaded. */
const backEnd = v.looseObject({ kind: v.string("must be the name of a kind of back end") }, (issue) =>
  issue.expected === "Object" ? BACK_END_RULE : 'is required, as in "kind": "sqlite"',
);
const modules = v.optional(v.array(v.string(MODULES_RULE), MODULES_RULE));
const plugin = v.union(
  [
    v.string(),
    optionsObject({ module: v.string(), settings: v.optional(v.unknown()), optional: v.optional(v.boolean()) }),
  ],
  'must be a module, or such as { "module": "./audit.js", "settings": {}, "optional": true }',
);

/** The sections other than those of back ends. */
export const PLAIN_SECTIONS: v.ObjectEntries = {
  $schema: v.optional(v.string()),
  silo: v.optional(siloOptionsSchema),
  client: v.optional(clientOptionsSchema),
  grains: modules,
  plugins: v.optional(v.array(plugin, MODULES_RULE)),
};

export const fileSchema: v.GenericSchema = optionsObject({
  ...PLAIN_SECTIONS,
  ...Object.fromEntries(
    Object.entries(PROVIDER_SECTIONS).map(([section, { isNamed }]) => [
      section,
      v.optional(isNamed ? v.record(nameOption, backEnd, "must be an object of back ends by name") : backEnd),
    ]),
  ),
});
