import { existsSync } from "node:fs";
import { type LocalRecipe, type LocalServer, startLocalServer, untilReady } from "./local-server.ts";

export { type Command, findProgram, freePort, type LocalRecipe, type LocalServer, type Place } from "./local-server.ts";

export interface TestServer {
  readonly url: string;
  /** Ends the server if it was started for the test. */
  stop(): Promise<void>;
}

export interface ContainerRecipe {
  readonly image: string;
  readonly port: number;
  readonly environment?: Readonly<Record<string, string>>;
  readonly command?: readonly string[];
  url(host: string, port: number): string;
}

export interface ServerKind {
  readonly name: string;
  /** Such as QUERN_TEST_POSTGRES_URL. */
  readonly urlVariable: string;
  /** The command that installs the binaries. */
  readonly install: string;
  /** Undefined when the binaries are not installed. */
  local(): LocalRecipe | undefined;
  readonly container?: ContainerRecipe;
  /** Resolves if the server serves requests, and leaves nothing open either way. */
  probe(url: string): Promise<unknown>;
}

/** Use as `describe.runIf(source.available())`, with `await source.start()` in a `beforeAll`. */
export interface ServerSource {
  /** When false it says what to install, or throws if QUERN_TEST_REQUIRE_SERVERS is 1. */
  available(): boolean;
  /** From the URL in the environment, else local binaries, else Testcontainers. */
  start(): Promise<TestServer>;
  /** Like `available`, for tests that crash or freeze the server and so need local binaries. */
  availableLocally(): boolean;
  startLocal(): Promise<LocalServer>;
  startInContainer(): Promise<TestServer>;
}

function hasContainers(): boolean {
  return process.env.DOCKER_HOST !== undefined || existsSync("/var/run/docker.sock");
}

async function startContainer(kind: ServerKind, recipe: ContainerRecipe): Promise<TestServer> {
  const { GenericContainer } = await import("testcontainers");
  const plan = new GenericContainer(recipe.image)
    .withExposedPorts(recipe.port)
    .withEnvironment(recipe.environment ?? {});
  const container = await (recipe.command ? plan.withCommand([...recipe.command]) : plan).start();
  const url = recipe.url(container.getHost(), container.getMappedPort(recipe.port));
  await untilReady(() => kind.probe(url));
  return { url, stop: async () => void (await container.stop()) };
}

export function skipLoudly(message: string): false {
  if (process.env.QUERN_TEST_REQUIRE_SERVERS === "1") throw new Error(message);
  // Not through the console, which the test runner hides for a file whose tests are all skipped.
  process.stderr.write(`\nSKIPPED: ${message}\n\n`);
  return false;
}

export function serverSource(kind: ServerKind): ServerSource {
  const givenUrl = (): string | undefined => process.env[kind.urlVariable] || undefined;
  const container = (): ContainerRecipe | undefined => (hasContainers() ? kind.container : undefined);
  const needsBinaries = `These tests start their own ${kind.name}. Install it with: ${kind.install}`;
  const needsServer = `These tests need ${kind.name}. Install it (${kind.install}), set ${kind.urlVariable}, or run Docker.`;

  async function startLocal(): Promise<LocalServer> {
    const recipe = kind.local();
    if (recipe === undefined) throw new Error(needsBinaries);
    return startLocalServer(recipe, (url) => kind.probe(url));
  }

  async function startInContainer(): Promise<TestServer> {
    const recipe = container();
    if (recipe === undefined) throw new Error(needsServer);
    return startContainer(kind, recipe);
  }

  return {
    startInContainer,
    available: () => (givenUrl() ?? kind.local() ?? container()) !== undefined || skipLoudly(needsServer),
    availableLocally: () => kind.local() !== undefined || skipLoudly(needsBinaries),
    startLocal,
    async start() {
      const url = givenUrl();
      if (url !== undefined) return { url, stop: async () => {} };
      return kind.local() ? startLocal() : startInContainer();
    },
  };
}
