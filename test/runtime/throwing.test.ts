import { currentCall, withOptions } from "quern";
import { describe, expect, it } from "vitest";
import { cluster, failure, grain, hosting, never, recordingLogger } from "./rig.ts";

// Vitest fails the run on any uncaught exception or unhandled rejection.

function revoked(): unknown {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}
const raise = (): never => {
  throw revoked();
};
const reject = async () => raise();

function listenBadly(signal: AbortSignal): void {
  const removed = () => raise();
  signal.addEventListener("abort", raise);
  signal.addEventListener("abort", raise);
  signal.addEventListener("abort", reject as () => void);
  signal.addEventListener("abort", { handleEvent: raise });
  signal.addEventListener("abort", removed);
  signal.removeEventListener("abort", removed);
  signal.onabort = reject;
}

it.each(["call", "timer", "hook", "stream", "participant"])(
  "logs what the abort listeners of a %s throw",
  async (kind) => {
    const log = recordingLogger();
    const hang = (signal: AbortSignal) => (listenBadly(signal), never());
    const Deaf = grain(
      "Deaf",
      { call: {}, timer: {}, hook: {}, participant: {}, stream: { streaming: true } },
      ({ context }) => ({
        call: () => hang(currentCall().signal),
        timer: async () => void context.setTimer(hang, { dueMs: 0 }),
        hook: async () => {},
        participant: async () => {},
        async *stream() {
          listenBadly(currentCall().signal);
          yield 1;
        },
        onDeactivate: (_: string, signal: AbortSignal) => kind === "hook" && hang(signal),
      }),
    );
    const stop = (signal: AbortSignal) => kind === "participant" && hang(signal);
    const test = await cluster({
      configure: (silo, host) => Deaf.add(silo.useLogger(log).addLifecycleParticipant({ name: "deaf", stop }), host),
    });
    const reply = withOptions(test.client.getGrain(Deaf.contract, "a"), { timeoutMs: 100 })[kind]();
    await Promise.allSettled([kind === "stream" ? reply.next() : reply]);
    await test.advanceTime(10);
    await test.stop();
    expect(log.lines.filter(({ message }) => message === "An abort listener failed")).toHaveLength(4);
  },
);

describe.each([false, true])("with hideErrorDetails %s", (hideErrorDetails) => {
  const siloOptions = { hideErrorDetails };
  const hostile = {
    "onActivate rejects": { onActivate: reject },
    "onRehydrate rejects": { onRehydrate: reject },
    "onDehydrate rejects": { onDehydrate: reject },
    "onDeactivate is a getter that throws": Object.defineProperty({}, "onDeactivate", { get: raise }),
    "a method gives a thenable that throws": { ping: () => ({ then: raise }) },
    "a method gives a promise whose then throws": { ping: () => Object.assign(Promise.resolve(), { then: raise }) },
    "a result's getter throws": { ping: async () => Object.defineProperty({}, "a", { get: raise, enumerable: true }) },
  };

  it.each(Object.entries(hostile))("a grain serves again after %s", async (_, members) => {
    let isHostile = true;
    const Odd = grain("Odd", { ping: {}, move: {} }, ({ context }) => {
      const sound = { ping: async () => "pong", move: async () => context.migrateOnIdle(), onDehydrate: () => 1 };
      return isHostile ? Object.defineProperties(sound, Object.getOwnPropertyDescriptors(members)) : sound;
    });
    const test = await cluster({ silos: 2, siloOptions, configure: hosting(Odd) });
    const odd = test.client.getGrain(Odd.contract, "a");
    for (const method of ["ping", "move", "ping"])
      expect(await odd[method]().catch((error: any) => error.code)).not.toBe("CALL_TIMEOUT");
    isHostile = false;
    await test.deactivate(odd);
    expect(await odd.ping()).toBe("pong");
  });

  it.each(["mayInterleave", "placement", "placementFilter"])("a %s that fails harms only its call", async (option) => {
    let fault: (() => unknown) | undefined;
    const decide = (given: any) => (fault === undefined ? (option === "placement" ? given[0] : true) : fault());
    const Odd = grain("Odd", { ping: {} }, () => ({ ping: async () => "pong" }), { [option]: decide });
    // The first silo lacks the type, so it must ask another where a grain goes.
    const test = await cluster({
      silos: 3,
      siloOptions,
      configure: (silo, host) => host.host !== "silo1" && Odd.add(silo, host),
    });
    const ping = (key: number) => test.client.getGrain(Odd.contract, `k${key}`).ping();
    for (fault of [raise, reject])
      for (let key = 0; key < 8; key++)
        expect(await ping(key).catch((error: any) => error?.code)).not.toBe("CALL_TIMEOUT");
    fault = raise;
    await test.client.management.drain(test.silos[1]!.address);
    fault = undefined;
    for (let key = 0; key < 8; key++) expect(await ping(key)).toBe("pong");
  });

  it.each([raise, reject])("a logger that fails harms nothing", async (fail) => {
    const log = { debug: fail, info: fail, warn: fail, error: fail, child: raise };
    const Odd = grain("Odd", { fail: {}, ping: {} }, ({ context }) => ({
      fail: async () => (context.log.warn({}, "Failing"), Promise.reject(new Error("No."))),
      ping: async () => "pong",
    }));
    const test = await cluster({ siloOptions, configure: (silo, host) => Odd.add(silo.useLogger(log), host) });
    const odd = test.client.getGrain(Odd.contract, "a");
    expect((await failure(odd.fail())).message).toMatch(hideErrorDetails ? /errorId/ : /No\./);
    expect(await odd.ping()).toBe("pong");
  });
});
