import { randomInt } from "node:crypto";
import { defineState, Grain } from "quern";
import { Account, Book, Entries, Follower, Metronome, Sender } from "./contracts.js";
import { FollowerGrain } from "./follower.js";

const Written = defineState("written", () => []);
const Committed = defineState("committed", () => []);
const Transacted = defineState("transacted", () => []);
const Ticks = defineState("ticks", () => 0);

class BookGrain extends Grain {
  // Apart, because a grain that moves takes a plain state with it, and reads one that uses `commit` anew.
  #written = this.context.state(Written);
  #committed = this.context.state(Committed);

  constructor(context) {
    super(context);
    context.onStream(Entries, (entry) => this.commit(entry));
  }

  async write(entry) {
    this.#written.value.push({ ...entry, to: this.context.siloAddress });
    await this.#written.write();
  }

  writeOneWay(entry) {
    return this.write(entry);
  }

  commit(entry) {
    return this.#committed.commit((entries) => entries.push({ ...entry, to: this.context.siloAddress }));
  }

  async commitUnlessPresent(entry) {
    if (this.find(entry.id) === undefined) await this.commit(entry);
  }

  find(id) {
    return this.#entries.find((entry) => entry.id === id);
  }

  silo() {
    return this.context.siloAddress;
  }

  async stored() {
    await Promise.all([this.#written.read(), this.#committed.read()]);
    return this.#entries.map(({ id }) => id);
  }

  get #entries() {
    return [...this.#written.value, ...this.#committed.value];
  }
}

class SenderGrain extends Grain {
  #sent = this.context.state(Committed);

  call(key, id) {
    return this.context.getGrain(Book, key).write(this.#entry(id));
  }

  callOneWay(key, id) {
    return this.context.getGrain(Book, key).writeOneWay(this.#entry(id));
  }

  sendByOutbox(key, id) {
    return this.#sent.commit((ids, outbox) => {
      ids.push(id);
      outbox.send(Book, key).commit(this.#entry(id));
    });
  }

  publish(key, id) {
    return this.context.getStream(Entries, key).publish(this.#entry(id));
  }

  remind(key, id) {
    return this.context.reminders.set(`entry-${id}`, { dueMs: 10, payload: { key, entry: this.#entry(id) } });
  }

  /** A tick is promised at least once. */
  onReminder({ payload: { key, entry } }) {
    return this.context.getGrain(Book, key).commitUnlessPresent(entry);
  }

  async tell(listener, id) {
    await listener.hear(this.#entry(id));
  }

  async *items(ids) {
    for (const id of ids) yield this.#entry(id);
  }

  async *itemsOf(key, ids) {
    for await (const entry of this.context.getGrain(Sender, key).items(ids))
      yield { ...entry, to: this.context.siloAddress };
  }

  #entry(id) {
    return { id, from: this.context.siloAddress };
  }
}

class AccountGrain extends Grain {
  #ids = this.context.transactionalState(Transacted);

  async add(id) {
    await this.#ids.update((ids) => ids.push(id));
    return this.context.siloAddress;
  }

  stored() {
    return this.#ids.read((ids) => ids);
  }
}

class MetronomeGrain extends Grain {
  #ticks = this.context.state(Ticks);

  start() {
    return this.context.reminders.set("tick", { dueMs: 0, periodMs: 250 });
  }

  async onReminder() {
    this.#ticks.value++;
    await this.#ticks.write();
  }

  ticks() {
    return this.#ticks.value;
  }
}

/**
 * Mostly away from the silo that owns the grain's directory entry and reminders, so that those cross too.
 * Not "random": such grains are rebalanced, which ends their streaming calls.
 */
function anywhere(candidates) {
  return candidates[randomInt(candidates.length)];
}

export function addGrains(builder) {
  return builder
    .addGrain(Book, BookGrain, { implicitStreams: [Entries] })
    .addGrain(Sender, SenderGrain, { placement: anywhere })
    .addGrain(Account, AccountGrain)
    .addGrain(Follower, FollowerGrain)
    .addGrain(Metronome, MetronomeGrain);
}
