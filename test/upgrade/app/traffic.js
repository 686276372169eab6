import { deepStrictEqual } from "node:assert";
import { withOptions } from "quern";
import { Account, Book, Listener, Sender } from "./contracts.js";

const inBook = (key) => [[Book, key]];

function throughSender(method) {
  return { send: (client, { key, id }) => client.getGrain(Sender, key)[method](key, id), storedIn: inBook };
}

export function commitWithKey(client, { key, id }) {
  return withOptions(client.getGrain(Book, key), { idempotencyKey: `call-${id}` }).commit({ id });
}

/**
 * The kinds of traffic. `send` makes one call, `storedIn` names the grains that must then hold its id, and `routeOf`
 * reads the silos that it went through from its result. Without `routeOf`, the entry in the book tells.
 */
export const traffic = {
  write: { send: (client, { key, id }) => client.getGrain(Book, key).write({ id }), storedIn: inBook },
  idempotent: { send: commitWithKey, storedIn: inBook },
  relayed: throughSender("call"),
  oneWay: throughSender("callOneWay"),
  outbox: throughSender("sendByOutbox"),
  stream: throughSender("publish"),
  reminder: throughSender("remind"),

  transaction: {
    send: (client, { key, id }) =>
      client.transaction(async () => ({
        from: await client.getGrain(Account, `${key}-debit`).add(id),
        to: await client.getGrain(Account, `${key}-credit`).add(id),
      })),
    storedIn: (key) => [
      [Account, `${key}-debit`],
      [Account, `${key}-credit`],
    ],
    routeOf: (route) => route,
  },

  streaming: {
    async send(client, { key }) {
      const [ids, items] = [[1, 2, 3], []];
      for await (const item of client.getGrain(Sender, key).itemsOf(`${key}-source`, ids)) items.push(item);
      deepStrictEqual(
        items.map(({ id }) => id),
        ids,
      );
      return items[0];
    },
    storedIn: () => [],
    routeOf: (item) => item,
  },

  observer: {
    async send(client, { key, id }) {
      const heard = [];
      const listener = client.createObserver(Listener, { hear: (entry) => void heard.push(entry) });
      await client.getGrain(Sender, key).tell(listener, id);
      client.deleteObserver(listener);
      deepStrictEqual(
        heard.map((entry) => entry.id),
        [id],
      );
      return heard[0];
    },
    storedIn: () => [],
    routeOf: ({ from }) => ({ to: from }),
  },
};
