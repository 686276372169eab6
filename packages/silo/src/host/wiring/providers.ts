import type { Environment, Logger } from "@quern/core/environment";
import { ProviderConfigError } from "@quern/core/errors";
import type { LifecycleParticipant } from "@quern/core/lifecycle";
import type { BackEnd, OpenBackEnd, Role, Stores } from "@quern/core/stores";

export interface ProviderChoice {
  readonly role: Role;
  readonly name: string;
  readonly backEnd: BackEnd;
}

const ADVICE: Readonly<Record<Role, [noun: string, method: (name: string) => string]>> = {
  membership: ["clustering", () => "useClustering(...)"],
  directory: ["directory", () => "useDirectory(...)"],
  reminders: ["reminder", () => "useReminders(...)"],
  state: ["storage", (name) => `addStorage("${name}", ...)`],
  streams: ["stream", (name) => `addStreams("${name}", ...)`],
  journals: ["journal", (name) => `addJournals("${name}", ...)`],
};

/** A silo's back ends by role and name. Each is opened once, for all its roles. */
export class Providers {
  readonly #choices: readonly ProviderChoice[];
  readonly #opened = new Map<BackEnd, OpenBackEnd>();

  /** Of two choices for one role and name, the later counts. */
  constructor(choices: readonly ProviderChoice[]) {
    this.#choices = [...new Map(choices.map((choice) => [`${choice.role} ${choice.name}`, choice])).values()];
  }

  participants({ clock, random }: Environment, log: Logger): LifecycleParticipant[] {
    return [...new Set(this.#choices.map(({ backEnd }) => backEnd))].map((backEnd) => ({
      name: `the ${backEnd.kind} back end`,
      stage: "providers",
      start: async () => {
        const roles = [
          ...new Set(this.#choices.filter((choice) => choice.backEnd === backEnd).map(({ role }) => role)),
        ];
        this.#opened.set(backEnd, await backEnd.open({ roles, clock, random, log }));
      },
      stop: () => this.#opened.get(backEnd)?.close(),
    }));
  }

  all<R extends Role>(role: R): { name: string; backEnd: BackEnd; store: Stores[R] }[] {
    return this.#choices
      .filter((choice) => choice.role === role)
      .map(({ name, backEnd }) => ({ name, backEnd, store: this.#opened.get(backEnd)?.[role] as Stores[R] }));
  }

  find<R extends Role>(role: R, name: string = "default"): Stores[R] | undefined {
    return this.all(role).find((provider) => provider.name === name)?.store;
  }

  /** `user` starts the sentence. */
  missing(role: Role, name: string, user: string): ProviderConfigError {
    const [noun, method] = ADVICE[role];
    const present = this.all(role)
      .map((provider) => provider.name)
      .filter((each) => !each.startsWith("$"));
    const orUse = name === "default" ? ", or with use(...)" : "";
    return new ProviderConfigError(
      `${user} uses the ${noun} provider "${name}", which this silo does not have (it has: ${present.join(", ") || "none"}). ` +
        `Add it with ${method(name)}${orUse}.`,
    );
  }
}
