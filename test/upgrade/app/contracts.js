import { defineStream, grainInterface, observerInterface } from "quern";

/** Stores the entries that reach it, repeats included. An entry is a call's `id`, and the silos `from` and `to`. */
export const Book = grainInterface("Book", {
  methods: {
    write: {},
    writeOneWay: { oneWay: true },
    commit: { idempotent: true },
    commitUnlessPresent: {},
    find: { readOnly: true },
    silo: { readOnly: true },
    stored: {},
  },
});

/** Passes an entry on from its own silo, in each of the ways that a grain can. */
export const Sender = grainInterface("Sender", {
  methods: {
    call: {},
    callOneWay: {},
    sendByOutbox: {},
    publish: {},
    remind: {},
    tell: {},
    items: { streaming: true },
    itemsOf: { streaming: true },
  },
});

export const Account = grainInterface("Account", {
  methods: { add: { transaction: "join" }, stored: { transaction: "create", readOnly: true } },
});

/** Counts the ticks of a reminder that is set once. */
export const Metronome = grainInterface("Metronome", { methods: { start: {}, ticks: { readOnly: true } } });

/** Subscribes to one stream of `Bulletins`, and commits its events in the manner that it is told. */
export const Follower = grainInterface("Follower", { methods: { follow: {}, mend: {}, applied: {} } });

export const Bulletins = defineStream("bulletins");
export const Entries = defineStream("entries");
export const Listener = observerInterface("Listener", { methods: { hear: {} } });
