import type { SiloProcess } from "../../cluster/index.ts";
import { durationMs, type Fault, hostsOf, minorityOf, onSilo, type Stage } from "./stage.ts";
import { failStores, loseTable } from "./stores.ts";

function partition(isOneWay: boolean): Fault["strike"] {
  return onSilo((stage, silo) => {
    const { cluster, random } = stage;
    const others = cluster.processes.map(({ host }) => host).filter((host) => host !== silo.host);
    const side = [silo.host, ...others.filter(() => random.chance(0.2))];
    // Some leave a bridge, so that two silos reach a third but not each other.
    const share = random.pick([1, 1, 0.6]);
    const rest = others.filter((host) => !side.includes(host) && random.chance(share));
    if (rest.length === 0) return undefined;
    const [from, to] = random.chance(0.5) ? [side, rest] : [rest, side];
    const forMs = durationMs(random);
    stage.undoAfter(forMs, cluster.partition(from, to, isOneWay));
    // A machine that is cut off often loses its database too.
    const losesStores = random.chance(0.4);
    if (losesStores) failStores(stage, "hang", forMs, (call) => side.includes(call.host));
    return `${from.join()} from ${to.join()} for ${forMs} ms${losesStores ? `, and ${side.join()} from the stores` : ""}`;
  });
}

/** Cuts these silos off from all other silos, also from those that start later. Clients reach both sides. */
function isolate(stage: Stage, side: readonly SiloProcess[], forMs: number): void {
  const inside = hostsOf(side);
  const outside = stage.fleet.hosts.filter((host) => !inside.includes(host));
  stage.undoAfter(forMs, stage.cluster.partition(inside, outside, false));
}

/** As when a zone fails, and the database with it until it has failed over. */
export function splitDuringOutage(stage: Stage, side: readonly SiloProcess[], forMs: number): string {
  const outageMs = stage.random.integer(1_000, 12_000);
  isolate(stage, side, forMs);
  loseTable(stage, outageMs);
  return `${hostsOf(side).join()} for ${forMs} ms, with no table for ${outageMs} ms`;
}

/** These silos answer and reach the table, but lose the connections that they opened, and can open no others. */
export function failDials(stage: Stage, sick: readonly SiloProcess[], forMs: number): string {
  const hosts = hostsOf(sick);
  const code = stage.random.pick(["ECONNREFUSED", "ENETUNREACH", "EAI_AGAIN", undefined]);
  stage.undoAfter(forMs, stage.cluster.world.network.blockDials({ code, matches: (from) => hosts.includes(from) }));
  return `${hosts.join()} with ${code ?? "no answer"} for ${forMs} ms`;
}

/** To its peers the silo looks killed, though it runs and can still dial them. */
export function raiseFirewall(stage: Stage, { host }: SiloProcess, forMs: number): string {
  const { cluster, fleet, random } = stage;
  const sparesClients = random.chance(0.5);
  const matches = (from: string, to: string): boolean => to === host && (!sparesClients || fleet.hosts.includes(from));
  stage.undoAfter(forMs, cluster.world.network.blockDials({ code: "ECONNREFUSED", matches }));
  // Then its heartbeats stop too, and it lives on its peers' grants.
  const losesTable = random.chance(0.5);
  if (losesTable) loseTable(stage, forMs, host);
  return `${host} refuses ${sparesClients ? "silos" : "everyone"} for ${forMs} ms${losesTable ? ", with no table" : ""}`;
}

export function breakLink(stage: Stage, one: SiloProcess, other: SiloProcess, forMs: number): string {
  stage.undoAfter(forMs, stage.cluster.partition([one.host], [other.host], false));
  return `between ${one.host} and ${other.host} for ${forMs} ms`;
}

function onMinority(strike: (stage: Stage, silos: SiloProcess[], forMs: number) => string): Fault["strike"] {
  return (stage) => {
    const minority = minorityOf(stage);
    const silos = minority.length > 0 ? minority : stage.fleet.staying().slice(-1);
    return silos.length === 0 ? undefined : strike(stage, silos, durationMs(stage.random));
  };
}

export const NETWORK_FAULTS: readonly Fault[] = [
  { name: "partition", isGentle: false, strike: partition(false) },
  { name: "one-way partition", isGentle: false, strike: partition(true) },
  { name: "split during an outage", isGentle: false, strike: onMinority(splitDuringOutage) },
  { name: "dial failure", isGentle: false, strike: onMinority(failDials) },
  {
    name: "firewall",
    isGentle: false,
    strike: onSilo((stage, silo) => raiseFirewall(stage, silo, durationMs(stage.random))),
  },
  {
    name: "broken link",
    isGentle: false,
    strike(stage) {
      const [one, other] = stage.random.shuffled(stage.cluster.silos);
      return one && other && breakLink(stage, one, other, stage.random.integer(10_000, 40_000));
    },
  },
  {
    name: "broken connections",
    isGentle: false,
    strike: onSilo(({ cluster, random }, { name, process }) => {
      const count = cluster.world.network.breakChannels(process, () => random.chance(0.6));
      return count === 0 ? undefined : `${count} of ${name}`;
    }),
  },
  {
    name: "stop while cut off",
    isGentle: false,
    strike(stage) {
      const { fleet, random } = stage;
      const [silo, other] = random.shuffled(fleet.staying());
      if (silo === undefined || other === undefined) return undefined;
      const forMs = random.integer(6_000, 30_000);
      isolate(stage, [silo], forMs);
      loseTable(stage, forMs, silo.host);
      stage.undoAfter(random.magnitude(200, 8_000), () => void fleet.stop(silo));
      return `${silo.name} for ${forMs} ms`;
    },
  },
];
