import { defaultLogger } from "@quern/client/calling/logging";
import { defineStream, defineType, requestContext } from "quern";
import { accessPolicy, rateLimit, type SiloBuilder } from "quern/silo";
import { describe, expect, it } from "vitest";
import { cluster, failure, grain, recordingLogger } from "../runtime/rig.ts";

class Declined extends Error {}
const Notes = defineStream<string>("notes");
const Vault = grain(
  "Vault",
  { open: {}, wipe: {}, wipeOther: {}, crash: {}, decline: {}, note: {} },
  ({ context }) => ({
    open: async () => "opened",
    wipe: async () => "wiped",
    wipeOther: () => context.getGrain(Vault.contract, "other").wipe(),
    crash: () => Promise.reject(Object.assign(new Error("password=hunter2"), { query: "SELECT secret" })),
    decline: () => Promise.reject(new Declined("No funds.", { cause: new Error("inner") })),
    note: async (_secret: string) => context.log.info({}, "Noted"),
  }),
);

async function guarded(more: (builder: SiloBuilder) => unknown, siloOptions = {}) {
  const test = await cluster({
    silos: 2,
    siloOptions,
    clientOptions: { token: "alice" },
    configure: (builder) =>
      more(
        Vault.add(builder.addType(defineType("Declined", Declined))).authenticateClients(({ token }) => ({
          id: token!,
        })),
      ),
  });
  return { test, vault: (key: string, client = test.client) => client.getGrain(Vault.contract, key) };
}

describe("an access policy", () => {
  const own = ({ caller, key }: any) => caller?.id === key;
  const policy = () =>
    accessPolicy([
      { allow: Vault.contract, methods: ["open", "wipeOther"], when: own },
      { allow: Notes, methods: ["publish"] },
      { allow: Notes, methods: ["subscribe"], when: async (request) => own(request) },
    ]);
  const denied = { code: "ACCESS_DENIED", outcome: "not-executed" };

  it("allows by type, method and key, denies the rest, and trusts grains", async () => {
    const { vault } = await guarded((builder) => builder.addIncomingFilter(policy()));
    expect([await vault("alice").open(), await vault("alice").wipeOther()]).toEqual(["opened", "wiped"]);
    for (const call of [vault("bob").open(), vault("alice").wipe()].map(failure))
      expect(await call).toMatchObject(denied);
  });

  it("covers streams", async () => {
    const { test } = await guarded((builder) => builder.addIncomingFilter(policy()));
    const stream = (key: string) => test.client.getStream(Notes, key);
    await stream("bob").publish("hello");
    await stream("alice").subscribe(() => {});
    for (const call of [stream("bob").subscribe(() => {}), stream("alice").deadLetters()].map(failure))
      expect(await call).toMatchObject(denied);
  });

  it("refuses a rule for a method that does not exist", () => {
    expect(() => accessPolicy([{ allow: Vault.contract, methods: ["opne"] }])).toThrow(/Did you mean "open"/);
  });
});

it("limits each caller's rate", async () => {
  const { test, vault } = await guarded((builder) => builder.addIncomingFilter(rateLimit({ perSecond: 10, burst: 3 })));
  const admitted = async (client = test.client) =>
    (await Promise.allSettled([1, 2, 3, 4, 5].map(() => vault("a", client).open()))).filter(
      ({ status }) => status === "fulfilled",
    ).length;
  expect([await admitted(), await admitted(), await admitted(await test.addClient({ token: "bob" }))]).toEqual([
    3, 0, 3,
  ]);
  await test.advanceTime(200);
  expect(await admitted()).toBe(2);
});

it("hides stacks and unregistered errors from clients, and logs them under an id", async () => {
  const log = recordingLogger();
  const { vault } = await guarded((builder) => builder.useLogger(log), { hideErrorDetails: true });
  const hidden = await failure(vault("a").crash());
  expect(JSON.stringify(hidden, Object.getOwnPropertyNames(hidden))).not.toMatch(/hunter2|SELECT|\.ts/);
  expect(hidden.message).toContain(log.lines.find(({ err }) => err?.message.includes("hunter2")).errorId);
  const declined = await failure(vault("a").decline());
  expect([declined instanceof Declined, declined.stack, declined.cause]).toEqual([true, "Error: No funds.", undefined]);
});

it("refuses clients past limits.maxConnections", async () => {
  const test = await cluster({ siloOptions: { limits: { maxConnections: 1 } } });
  await expect(test.addClient()).rejects.toThrow(/limits.maxConnections/);
});

describe("the log", () => {
  it("names the grain, the silo and the correlation id, and no argument", async () => {
    const log = recordingLogger();
    const { vault } = await guarded((builder) => builder.useLogger(log));
    await requestContext.run({ correlationId: "c-17", tenant: "acme" }, () => vault("a").note("hunter2"));
    expect(log.lines.at(-1)).toEqual({
      level: "info",
      message: "Noted",
      grain: "Vault/a",
      call: "Vault/a.note",
      correlationId: "c-17",
      silo: expect.stringContaining("@"),
    });
  });

  it("is JSON in a pipe and harmless text on a terminal, with none of an error's own fields", () => {
    const written = (isTTY: boolean) => {
      let text = "";
      const log = defaultLogger("warn", { isTTY, write: (line) => (text += line) });
      log.info({}, "Too slight");
      log
        .child({ grain: "A/\u001b[2J\n" })
        .warn({ err: Object.assign(new Error("no"), { query: "SELECT" }) }, "Failed");
      return text;
    };
    expect(JSON.parse(written(false))).toMatchObject({ level: "warn", msg: "Failed", err: { message: "no" } });
    expect(written(true)).toMatch(/^[\d:.]+ WARN {2}Failed grain=A\/\\x1b\[2J\\x0a\n {4}Error: no/);
    expect(written(false) + written(true)).not.toContain("SELECT");
  });
});
