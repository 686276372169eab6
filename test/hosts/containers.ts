import { spawnSync } from "node:child_process";
import type { StartedTestContainer } from "testcontainers";
import { checkoutRoot, type Host, type HostKind, runCommand, type Site } from "./hosts.ts";

const image = "quern-fault-host";
let built: Promise<unknown> | undefined;

async function openSite(): Promise<Site> {
  const { GenericContainer, Network, Wait } = await import("testcontainers");
  built ??= GenericContainer.fromDockerfile(checkoutRoot).withTarget("fault-host").build(image);
  await built;
  const network = await new Network().start();
  const containers: StartedTestContainer[] = [];
  const gateway = "{{(index .IPAM.Config 0).Gateway}}";

  // The container is the machine, and stays up while its silos come and go.
  async function addHost(): Promise<Host> {
    const container = await new GenericContainer(image)
      .withNetwork(network)
      .withAddedCapabilities("NET_ADMIN")
      .withWaitStrategy(Wait.forSuccessfulCommand("true"))
      .start();
    containers.push(container);
    const launcher = ["docker", "exec", "--interactive", container.getId()];
    return {
      ip: container.getIpAddress(network.getName()),
      port: 11_111,
      launcher,
      signal: async (pid, signal) => void (await runCommand(...launcher, "kill", "-s", signal, String(pid))),
    };
  }
  return {
    testerIp: (await runCommand("docker", "network", "inspect", "--format", gateway, network.getId())).trim(),
    addHost,
    async close() {
      await Promise.all(containers.map((container) => container.stop()));
      await network.stop();
    },
  };
}

/** A container for each host, built from the project's Dockerfile. */
export const containers: HostKind = {
  name: "containers",
  canPartition: true,
  whyUnavailable() {
    if (process.platform !== "linux") return "They need Linux, where a test can reach a container at its own address.";
    return spawnSync("docker", ["info"], { timeout: 20_000 }).status === 0 ? undefined : "Docker is not running.";
  },
  open: openSite,
};
