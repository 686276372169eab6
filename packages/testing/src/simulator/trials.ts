import type { SiloProcess } from "../cluster/index.ts";
import { silentBeacons } from "./beacons.ts";
import { breakLink, failDials, raiseFirewall, splitDuringOutage } from "./faults/network.ts";
import { crashLoop, pause, stutter } from "./faults/processes.ts";
import { minorityOf, type Stage } from "./faults/stage.ts";
import { loseTable, slowTable } from "./faults/stores.ts";
import type { Caller } from "./workload.ts";

export interface TrialStage extends Stage {
  /** A client that reaches every silo. */
  readonly client: Caller;
  callerOn(silo: SiloProcess): Caller;
  /** Records the harm that has just been done. */
  noteHarm(name: string, what: string): void;
  violate(rule: string, detail: string): void;
}

/** One hardship with no other fault beside it, so that the cluster can be held to what it promises meanwhile. */
export interface Trial {
  /** That of its fault. */
  readonly name: string;
  readonly fewestSilos: number;
  readonly mostSilos?: number;
  /** Default "any". */
  readonly lease?: "default" | "long" | "any";
  play(stage: TrialStage): Promise<void>;
}

/** Longer than any trial: a hardship is undone when its trial ends. */
const THROUGHOUT_MS = 300_000;
const ANSWER_MS = 20_000;
/** The keep-alive has dropped a silent link by then, and every eviction has ended. */
const SETTLE_MS = 30_000;
const RECOVERY_FROM_KILL_MS = 2_500;
/** The promised recovery is for a local network, and takes about this many trips, one after another. */
const RECOVERY_TRIPS = 20;

async function expectAnswers(
  stage: TrialStage,
  rule: string,
  from: readonly SiloProcess[],
  withinMs = ANSWER_MS,
): Promise<void> {
  const callers = [stage.client, ...from.map((silo) => stage.callerOn(silo))];
  const [first] = await silentBeacons(stage.cluster.world, callers, withinMs);
  if (first !== undefined) stage.violate(rule, first);
}

function expectSurvivors(stage: TrialStage, rule: string, healthy: readonly SiloProcess[]): boolean {
  const lost = stage.roster.evicted.find(({ entry }) => healthy.includes(entry));
  if (lost !== undefined) stage.violate(rule, `${lost.process} was evicted.`);
  return lost === undefined;
}

function majorityTrial(
  name: string,
  fewestSilos: number,
  harm: (stage: Stage, minority: SiloProcess[], forMs: number) => string,
): Trial {
  return {
    name,
    fewestSilos,
    async play(stage) {
      const minority = minorityOf(stage);
      const majority = stage.fleet.staying().filter((silo) => !minority.includes(silo));
      stage.noteHarm(name, harm(stage, minority, THROUGHOUT_MS));
      await stage.cluster.world.sleep(SETTLE_MS);
      if (!expectSurvivors(stage, `the majority survives a ${name}`, majority)) return;
      const stayer = minority.find((silo) => !stage.roster.evicted.some(({ entry }) => entry === silo));
      // A silo behind a firewall still reaches its peers, and need not go.
      if (stayer !== undefined && name !== "firewall")
        stage.violate(`the minority goes after a ${name}`, `${stayer.name} stayed.`);
      await expectAnswers(stage, `grains answer during a ${name}`, majority.slice(0, 1));
    },
  };
}

const slowTableTrial: Trial = {
  name: "slow table",
  fewestSilos: 1,
  async play(stage) {
    const { cluster, fleet, random } = stage;
    stage.noteHarm("slow table", slowTable(stage, THROUGHOUT_MS));
    await cluster.world.sleep(random.between(1_000, 15_000));
    const stalled = random.pick(fleet.staying());
    const others = fleet.staying().filter((silo) => silo !== stalled);
    // Long enough for a lease to lapse, after which its peers' grants alone do not bring a silo back.
    if (random.chance(0.7)) stage.noteHarm("pause", pause(stage, stalled, random.integer(1_000, 7_000)));
    await cluster.world.sleep(SETTLE_MS);
    if (expectSurvivors(stage, "a slow table evicts nobody", others))
      await expectAnswers(stage, "grains answer during a slow table", others.slice(0, 1));
  },
};

const brokenLinkTrial: Trial = {
  name: "broken link",
  fewestSilos: 3,
  async play(stage) {
    const { cluster, fleet, random } = stage;
    const [one, other, ...bridges] = random.shuffled(fleet.staying()) as [SiloProcess, SiloProcess, ...SiloProcess[]];
    stage.noteHarm("broken link", breakLink(stage, one, other, THROUGHOUT_MS));
    await cluster.world.sleep(random.between(0, 10_000));
    // Slots change hands, and their new owners need to hear from every silo.
    if (bridges.length > 1 && random.chance(0.6)) void fleet.stop(random.pick(bridges));
    else if (random.chance(0.5)) void fleet.start();
    await cluster.world.sleep(SETTLE_MS);
    if (expectSurvivors(stage, "a broken link evicts nobody", [one, other, ...bridges]))
      await expectAnswers(stage, "grains answer during a broken link", [one, other]);
  },
};

const crashLoopTrial: Trial = {
  name: "crash loop",
  fewestSilos: 2,
  async play(stage) {
    const [sick, ...healthy] = stage.random.shuffled(stage.fleet.staying()) as [SiloProcess, ...SiloProcess[]];
    stage.noteHarm("crash loop", crashLoop(stage, sick.host, THROUGHOUT_MS));
    await stage.cluster.world.sleep(stage.random.between(3_000, 15_000));
    await expectAnswers(stage, "grains answer during a crash loop", healthy.slice(0, 1));
    expectSurvivors(stage, "the majority survives a crash loop", healthy);
  },
};

const killTrial: Trial = {
  name: "crash",
  fewestSilos: 2,
  lease: "default",
  async play(stage) {
    const { cluster, fleet, random } = stage;
    const [killed, ...others] = random.shuffled(fleet.staying()) as [SiloProcess, ...SiloProcess[]];
    await expectAnswers(stage, "grains answer in a healthy cluster", []);
    killed.process.kill();
    stage.noteHarm("crash", killed.name);
    const limitMs = RECOVERY_FROM_KILL_MS + RECOVERY_TRIPS * cluster.world.links.latency.maxMs;
    await expectAnswers(stage, "grains answer soon after a kill", others.slice(0, 1), limitMs);
  },
};

/** Nobody can vouch for a lone silo, or tell it that a newcomer has taken over. The usual checkers judge this one. */
const loneStutterTrial: Trial = {
  name: "stutter",
  fewestSilos: 1,
  mostSilos: 1,
  lease: "long",
  async play(stage) {
    stage.noteHarm("stutter", stutter(stage, stage.random.pick(stage.fleet.staying()), true));
    await stage.cluster.world.sleep(15_000);
  },
};

/** With no table and a silo lost, no lease can be renewed, while calls keep coming. The usual checkers judge this one. */
const lapseTrial: Trial = {
  name: "lapse of every lease",
  fewestSilos: 2,
  mostSilos: 3,
  lease: "default",
  async play(stage) {
    loseTable(stage, THROUGHOUT_MS);
    stage.noteHarm("lapse of every lease", pause(stage, stage.random.pick(stage.fleet.staying()), THROUGHOUT_MS));
    await stage.cluster.world.sleep(15_000);
  },
};

export const TRIALS: readonly Trial[] = [
  // From five on, a minority can muster the two votes that evict.
  ...[3, 5].flatMap((silos) => [
    majorityTrial("split during an outage", silos, splitDuringOutage),
    majorityTrial("dial failure", silos, failDials),
  ]),
  majorityTrial("firewall", 3, (stage, [first], forMs) => raiseFirewall(stage, first as SiloProcess, forMs)),
  slowTableTrial,
  { ...slowTableTrial, fewestSilos: 3 },
  brokenLinkTrial,
  crashLoopTrial,
  killTrial,
  loneStutterTrial,
  lapseTrial,
];
