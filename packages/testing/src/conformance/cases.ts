import assert from "node:assert/strict";
import { silentLogger, systemClock, systemRandom } from "@quern/core/environment";
import { ConfigError } from "@quern/core/errors";
import type { OpenBackEnd, Role, Stores } from "@quern/core/stores";
import type { ConformanceCase, ConformanceOptions, Suite } from "./case.ts";
import { directorySuite } from "./directory-suite.ts";
import { journalSuite } from "./journal-suite.ts";
import { membershipSuite } from "./membership-suite.ts";
import { reminderSuite } from "./reminder-suite.ts";
import { rowLimitSuite } from "./row-limit-suite.ts";
import { rowReadSuite } from "./row-read-suite.ts";
import { rowWriteSuite } from "./row-write-suite.ts";
import { ifItHasRows } from "./row-writes.ts";
import { stateDataSuite } from "./state-data-suite.ts";
import { stateListingSuite } from "./state-listing-suite.ts";
import { stateWriteSuite } from "./state-write-suite.ts";
import { streamSuite } from "./stream-suite.ts";

const SUITES = {
  membership: membershipSuite,
  state: {
    ...stateWriteSuite,
    ...stateDataSuite,
    ...stateListingSuite,
    ...ifItHasRows({ ...rowWriteSuite, ...rowReadSuite, ...rowLimitSuite }),
  },
  directory: directorySuite,
  reminders: reminderSuite,
  journals: journalSuite,
  streams: streamSuite,
};

/** A role that has a conformance suite. */
export type ConformanceRole = keyof typeof SUITES & Role;

/** The two functions that Vitest, Jest, Mocha and `node:test` all have. */
export interface TestRunner {
  readonly describe: (name: string, body: () => void) => unknown;
  readonly it: (name: string, body: () => Promise<void>) => unknown;
}

/** The cases that a back end's store for one role must pass, for any test runner or none. */
export function conformanceCases<R extends ConformanceRole>(role: R, options: ConformanceOptions): ConformanceCase[] {
  checkArguments(role, options);
  const suite = SUITES[role] as Suite<Stores[R]>;
  return Object.entries(suite).map(([name, check]) => ({ name, run: () => runCase(role, options, check) }));
}

/** Declares the conformance suite of each role to a test runner. */
export function describeConformance(
  { describe, it }: TestRunner,
  roles: readonly ConformanceRole[],
  options: ConformanceOptions,
): void {
  for (const role of roles) {
    const cases = conformanceCases(role, options);
    describe(`${role} conformance`, () => {
      for (const { name, run } of cases) it(name, run);
    });
  }
}

function checkArguments(role: ConformanceRole, options: ConformanceOptions): void {
  if (!Object.hasOwn(SUITES, role)) {
    throw new ConfigError(
      `There is no conformance suite "${role}". The suites are: ${Object.keys(SUITES).join(", ")}.`,
    );
  }
  if (typeof options?.backEnd !== "function") {
    throw new ConfigError(`The option "backEnd" must be a function that gives the back end, such as () => memory().`);
  }
  if (role === "state" && !Number.isSafeInteger(options.maxRecordBytes)) {
    throw new ConfigError(`The state suite needs "maxRecordBytes": the most bytes of data that a record can hold.`);
  }
}

async function runCase<R extends ConformanceRole>(
  role: R,
  options: ConformanceOptions,
  check: Suite<Stores[R]>[string],
): Promise<void> {
  const backEnd = await options.backEnd();
  assert.ok(backEnd.roles.includes(role), `The back end "${backEnd.kind}" does not list the role "${role}".`);
  const opened: OpenBackEnd[] = [];
  const openAnother = async (): Promise<Stores[R]> => {
    const open = await backEnd.open({ roles: [role], clock: systemClock, random: systemRandom, log: silentLogger });
    opened.push(open);
    const store = (open as Partial<Stores>)[role];
    assert.ok(store, `The back end "${backEnd.kind}" was opened for the role "${role}" and gave no store for it.`);
    return store as Stores[R];
  };
  try {
    await check({ store: await openAnother(), openAnother, id: `t${systemRandom.id()}`, options });
  } finally {
    await Promise.all(opened.map((open) => open.close()));
  }
}
