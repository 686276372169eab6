// npm run soak -- [minutes]
import { setTimeout as delay } from "node:timers/promises";
import { databases, loopback, ProcessCluster } from "../hosts/index.ts";
import { MarketLoad } from "./market-load.ts";
import { footprint } from "./soak-app.ts";

type Footprint = ReturnType<typeof footprint>;

const minutes = Number(process.argv[2] ?? 20);
if (!Number.isInteger(minutes) || minutes < 8) throw new Error("Give a whole number of minutes, at least 8.");
process.env.NODE_OPTIONS = "--expose-gc";
// The servers and silos are ended by exit handlers, which a signal alone would skip.
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(1));

const SLACK = { heapMb: 0, handles: 5 };

/** Compares the last quarter with the second: the first is for caches to fill. */
function growth(name: string, samples: readonly Footprint[]): string[] {
  const quarter = Math.floor(samples.length / 4);
  return (["heapMb", "handles"] as const).flatMap((field) => {
    const mean = (from: number) =>
      samples.slice(from, from + quarter).reduce((sum, each) => sum + each[field], 0) / quarter;
    const [early, late] = [mean(quarter), mean(samples.length - quarter)];
    return late > early * 1.25 + SLACK[field] ? [`${field} of the ${name} grew from ${early} to ${late}.`] : [];
  });
}

const cluster = await ProcessCluster.start({
  hosts: loopback,
  database: databases.postgres,
  app: new URL("soak-app.ts", import.meta.url),
});
const load = new MarketLoad(cluster.client);
// The first silo stays throughout, so that a leak has time to show.
const survivor = cluster.silos[0]!;
let errands = 0;
load.repeat(async () => void (await survivor.run("errand", ++errands)));
try {
  const samples = { silo: [] as Footprint[], client: [] as Footprint[] };
  const startedAt = performance.now();
  for (let minute = 1; minute <= minutes; minute++) {
    await delay(Math.max(0, startedAt + minute * 60_000 - performance.now()));
    const victim = cluster.silos[1];
    samples.silo.push((await survivor.run("footprint")) as Footprint);
    samples.client.push(footprint());
    console.log(JSON.stringify({ minute, silo: samples.silo.at(-1), client: samples.client.at(-1) }));
    await (minute % 2 === 1 ? victim?.kill() : victim?.stop());
    await cluster.addSilo({ host: cluster.freeHosts[minute % cluster.freeHosts.length] });
    await load.untilServed();
  }
  const violations = [...(await load.audit()), ...growth("silo", samples.silo), ...growth("client", samples.client)];
  console.table(load.stalls);
  console.log(`${errands} errands were run.`);
  console.log(
    violations.length === 0
      ? "Nothing was lost, and heaps and handles stayed within their bounds."
      : violations.join("\n"),
  );
  process.exitCode = violations.length === 0 ? 0 : 1;
} catch (error) {
  console.error(cluster.log, error);
  process.exitCode = 1;
} finally {
  await load.stop();
  await cluster.stop();
}
