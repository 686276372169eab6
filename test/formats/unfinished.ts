import { type BackEnd, defineState, defineStream, type GrainContext, grainInterface } from "quern";
import { siloBuilder } from "quern/silo";

// The application that wrote fixtures/sqlite-1-unfinished.db. Its silo was killed when:
// - the outbox of "sender" held a call to "receiver" and an event, both unsent;
// - "payer" had decided a transfer of 7, which "payee" had prepared and not yet confirmed;
// - "hopeful" had prepared a transfer of 100, which "doubter" never decided.
export const Desk = grainInterface<Record<string, any>>("Desk", {
  methods: { send: {}, take: {}, taken: {}, pay: { transaction: "createOrJoin" } } as never,
});
export const Mail = defineStream<string>("mail");
const Tray = defineState("tray", (): unknown[] => []);
const Funds = defineState("funds", () => ({ cents: 0 }));

function desk(context: GrainContext) {
  const tray = context.state(Tray);
  const funds = context.transactionalState(Funds);
  const take = (letter: unknown) => tray.commit((letters) => void letters.push(letter));
  context.onStream(Mail, take);
  return {
    take,
    taken: async () => tray.value,
    pay: (cents: number) => funds.update((value) => (value.cents += cents)),
    send: () =>
      tray.commit((_, outbox) => {
        outbox.send(Desk, "receiver").take!(new Set(["by call"]));
        outbox.publish(Mail, "reader", "by stream");
      }),
  };
}

export function openOffice(backEnd: BackEnd) {
  return siloBuilder({ logLevel: "silent" })
    .use(backEnd)
    .addGrainFactory(Desk, desk, { implicitStreams: [Mail] })
    .start();
}
