import type { CallerIdentity, IncomingCall, IncomingFilter } from "@quern/core/calls";
import type { Contract, GrainKey } from "@quern/core/contracts";
import { AccessDeniedError, ConfigError } from "@quern/core/errors";
import { didYouMean, functionOption, optionsObject, parseOptions } from "@quern/core/option-parsing";
import type { ChannelDefinition, StreamDefinition } from "@quern/core/streams";
import * as v from "valibot";

/** Allows some calls to one grain type, stream namespace or channel. */
export interface AccessRule {
  readonly allow: Contract | StreamDefinition | ChannelDefinition;
  /** Default all. Those of a stream are "publish", "subscribe" and "manage", and that of a channel is "publish". */
  readonly methods?: readonly string[];
  /** Default every caller and key. `caller` is undefined only where clients are not authenticated. */
  readonly when?: (request: {
    readonly caller: CallerIdentity | undefined;
    readonly key: GrainKey;
  }) => boolean | Promise<boolean>;
}

const rulesSchema = v.array(
  optionsObject({
    allow: v.looseObject({ name: v.string() }, "must be a contract, or a stream's or channel's definition"),
    methods: v.optional(v.array(v.string())),
    when: v.optional(functionOption()),
  }),
  "must be a list of rules",
);

function subjectOf({ allow }: AccessRule): [type: string, methods: string[]] {
  if (!("kind" in allow)) return [allow.name, Object.keys(allow.methods)];
  return [`$${allow.kind}:${allow.name}`, allow.kind === "stream" ? ["publish", "subscribe", "manage"] : ["publish"]];
}

/** A filter that refuses every call from outside the cluster that no rule allows. Grains and silos are trusted. */
export function accessPolicy(rules: readonly AccessRule[]): IncomingFilter {
  parseOptions("accessPolicy", rulesSchema, rules);
  const conditions = new Map<string, NonNullable<AccessRule["when"]>[]>();
  for (const rule of rules) {
    const [type, known] = subjectOf(rule);
    for (const method of rule.methods ?? known) {
      if (!known.includes(method))
        throw new ConfigError(
          `A rule allows "${method}", which "${rule.allow.name}" does not have.${didYouMean(method, known)}`,
        );
      conditions.set(`${type} ${method}`, [...(conditions.get(`${type} ${method}`) ?? []), rule.when ?? (() => true)]);
    }
  }
  return async ({ isExternal, grainId, method, caller }: IncomingCall, next) => {
    if (!isExternal) return next();
    for (const when of conditions.get(`${grainId.type} ${method}`) ?? []) {
      const verdict = when({ caller, key: grainId.key });
      if ((verdict instanceof Promise ? await verdict : verdict) === true) return next();
    }
    throw new AccessDeniedError(
      `No rule of the access policy lets this caller use ${grainId.type}.${method} with that key.`,
    );
  };
}
