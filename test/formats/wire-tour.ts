import {
  defineChannel,
  defineState,
  defineStream,
  observerInterface,
  requestContext,
  TransactionAbortedError,
  withOptions,
} from "quern";
import { RunningSilo } from "../../packages/silo/src/host/builder/silo.ts";
import { cluster, failure, grain, hosting, never } from "../runtime/rig.ts";

const Tray = defineState("tray", () => 0);
const Funds = defineState("funds", () => ({ cents: 0 }));
const [News, Torn] = [defineStream<number>("news"), defineStream<number>("torn")];
const Bell = defineChannel<number>("bell");
const Ear = observerInterface<{ hear(): Promise<number> }>("Ear", { methods: { hear: {} } });
const plain = ["touch", "relay", "send", "remind", "follow", "ask", "move", "end"].map((name) => [name, {}]);
const methods = { ...Object.fromEntries(plain), pay: { transaction: "join" }, count: { streaming: true } };

const Stop: ReturnType<typeof grain> = grain(
  "Stop",
  methods,
  ({ context }) => {
    const tray = context.state(Tray);
    const funds = context.transactionalState(Funds);
    context.onStream(News, () => {});
    let tears = 2;
    context.onStream(Torn, () => tears-- > 0 && Promise.reject(new Error("Torn.")));
    context.onChannel(Bell, () => {});
    let partner: string | undefined;
    return {
      onDeactivate: () => partner && context.getGrain(Stop.contract, partner).touch(),
      // The contract's layout is pinned too, so it cannot gain methods.
      touch: async (how?: { hangs?: true; partner?: string }) => ((partner ??= how?.partner), how?.hangs ? never() : 1),
      relay: ([next, ...rest]: string[]) => next && context.getGrain(Stop.contract, next).relay(rest),
      send: (to: string, isRefused = false) =>
        tray.commit((_, outbox) => {
          if (isRefused) outbox.send(Stop.contract, to).relay!();
          outbox.send(Stop.contract, to).touch!();
          outbox.publish(News, to, 1);
        }),
      remind: () => context.reminders.set("Soon", { periodMs: 1_000 }),
      onReminder: () => context.reminders.delete("Soon"),
      follow: () => context.getStream(Torn, context.key).subscribe().then(Boolean),
      ask: (ear: any) => ear.hear(),
      move: async () => context.migrateOnIdle(),
      end: async () => context.deactivateOnIdle(),
      onDehydrate: () => 1,
      onRehydrate() {},
      pay: (cents: number) => funds.update((value) => (value.cents += cents)),
      async *count() {
        for (;;) yield 1;
      },
    };
  },
  { implicitStreams: [News], channels: [Bell], placement: "least-loaded" },
);

/** Uses every feature that makes the processes of a cluster talk. */
export async function tour(seed: number): Promise<void> {
  const keys = Array.from({ length: 12 }, (_, at) => `K${at}`);
  const test = await cluster({
    seed,
    silos: 3,
    siloOptions: { streams: { maxAttempts: 1 }, outbox: { retryForMs: 0 } },
    // The first silo lacks the type, so it must ask others where a grain goes.
    configure: (builder, host) => host.host !== "silo1" && hosting(Stop)(builder, host),
  });
  const { client } = test;
  const stop = (key: string, source: any = client) => source.getGrain(Stop.contract, key);
  const ear = client.createObserver(Ear, { hear: () => 1 });
  for (const [at, key] of keys.entries()) {
    const [next, silo] = [keys[(at + 1) % keys.length]!, test.silos[at % 3]!];
    await requestContext.run({ tenant: "Acme" }, () => withOptions(stop(key), { idempotencyKey: "K" }).relay([next]));
    await failure(stop(key).relay([next, keys[(at + 5) % keys.length], key]));
    await Promise.all([stop(key).send(next), stop(key).remind(), stop(key).follow(), stop(key).ask(ear)]);
    for (const source of [client, silo]) {
      const pay = async () => void [await stop(key, source).pay(-1), await stop(next, source).pay(1)];
      await source.transaction(pay);
      await failure(source.transaction(() => pay().then(() => Promise.reject(new Error("Undone.")))));
      const conflict = () => pay().then(() => Promise.reject(new TransactionAbortedError("Conflict.")));
      await failure(source.transaction(conflict, { maxAttempts: 1 }));
      await failure(source.transaction(async () => void stop(key, source).pay(0)));
      await source.transaction(() => stop(key, source).touch());
    }
    for await (const _ of stop(key).count()) break;
    await client.getChannel(Bell, key).publish(1);
    const torn = client.getStream(Torn, key);
    await torn.publishBatch([1, 2]);
    for await (const _ of torn.events({ from: "start" })) break;
    await test.advanceTime(2_000);
    const [first, second] = await torn.deadLetters();
    await Promise.all([first!.replay(), second!.discard()]);
    for (const subscription of await torn.subscriptions()) await subscription.unsubscribe();
    if (at === 0) await torn.delete();
    await stop(key).move();
    await stop(key).end();
  }
  await Promise.all(keys.map((key) => stop(key).touch()));
  // Older transactions wait for a younger one long enough for the silos to compare their waits.
  const older = [...keys, ...keys].map((key) =>
    client.transaction(() => test.advanceTime(100).then(() => stop(key).pay(0))),
  );
  await test.advanceTime(5);
  const payAll = () => Promise.all(keys.map((key) => stop(key).pay(0)));
  await Promise.all([...older, client.transaction(() => payAll().then(() => test.advanceTime(500)))]);
  const { management } = client;
  await Promise.all([management.silos(), management.statistics(), management.activations(), management.contracts()]);
  await Promise.all(keys.map((key, at) => stop(key).send(keys[(at + 1) % keys.length], true)));
  await test.advanceTime(2_000);
  for (const letter of await management.deadLetters()) await failure(letter.replay()).then(() => letter.discard());
  await test.until(RunningSilo.featuresOf(test.silos[0]!).management.samples());
  for await (const _ of stop("Slow").count()) {
    await test.advanceTime(61_000);
    break;
  }
  const hung = failure(stop("Stuck").touch({ hangs: true }));
  await failure(withOptions(stop("Stuck"), { timeoutMs: 500 }).touch());
  await Promise.all([hung, management.deactivate(stop("Stuck"))]);
  await Promise.all(keys.map((key, at) => stop(key).touch({ partner: keys[(at + 1) % keys.length] })));
  await Promise.all(keys.map((key) => management.deactivate(stop(key))));
  const gone = await test.addClient();
  const deaf = gone.createObserver(Ear, { hear: () => 1 });
  await gone.close();
  await Promise.all(keys.map((key) => failure(stop(key).ask(deaf))));

  await test.addSilo();
  test.failStore({ role: "membership" });
  await test.advanceTime(4_000);
  test.heal();
  await test.advanceTime(2_000);

  // The first two silos reach each other only through the others.
  test.partition(0, 1);
  await test.advanceTime(30_000);
  await Promise.all(keys.map((key) => stop(key, test.silos[0]).touch()));
  test.heal();
  await test.advanceTime(7_000);

  // The second silo hears of the third's leaving neither from it nor from the table.
  test.partition(1, 2);
  test.failStore({ role: "membership", operation: "read" });
  const leaving = management.drain(test.silos[2]!.address);
  await test.advanceTime(2_500);
  test.heal();
  await leaving;
  for (const silo of [test.silos[0]!, test.silos[1]!]) await management.drain(silo.address);
  await test.stop();
}
