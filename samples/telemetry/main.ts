// Another program writes readings. A source brings them to the devices' grains, which raise an alert on heat or silence.
import { execFile } from "node:child_process";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import type { SourceMessage, SourceOutput } from "quern";
import { memory } from "quern/providers/memory";
import { siloBuilder } from "quern/silo";
import { Alerts, Device, DeviceGrain, Readings } from "./device.ts";
import { lineSource } from "./line-source.ts";

function decode({ data }: SourceMessage, output: SourceOutput): void {
  const line = new TextDecoder().decode(data);
  const [, device, celsius] = /^(\w+),(-?[\d.]+)$/.exec(line) ?? [];
  // A line that is refused becomes a dead letter, and the others go on.
  if (device === undefined) throw new Error(`"${line}" is not a reading`);
  output.publish(Readings, device, { celsius: Number(celsius) });
}

const folder = await mkdtemp(join(tmpdir(), "telemetry-"));
const path = join(folder, "readings.csv");
await writeFile(path, "");

const silo = await siloBuilder()
  .use(memory())
  .addSource("sensors", lineSource(path), { decode })
  .addGrain(Device, DeviceGrain, { implicitStreams: [Readings] })
  .start();

try {
  await promisify(execFile)(process.execPath, [fileURLToPath(new URL("producer.mjs", import.meta.url)), path]);

  let alerts = 0;
  for await (const { event } of silo.getStream(Alerts, "plant").events({ from: "start" })) {
    console.log(`alert: ${event}`);
    if (++alerts === 3) break;
  }
  for (const key of ["pump", "fan"]) {
    const { count, highest } = await silo.getGrain(Device, key).summary();
    console.log(`${key}: ${count} readings, highest ${highest} °C`);
  }
} finally {
  await silo.stop();
  await rm(folder, { recursive: true });
}
