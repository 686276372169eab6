import { defineJournal, defineState, defineStream, grainInterface } from "@quern/core";

export interface Sender {
  /** Runs that job, and gives what its "add" commit gave. */
  order(jobId: number): Promise<number>;
  /** The same, in a call that is never sent again. */
  orderOnce(jobId: number): Promise<number>;
  /** The name and payload of each. */
  reminders(): Promise<string[]>;
  note(callId: number): Promise<void>;
  notes(): Promise<[fromState: number[], fromLog: number[]]>;
}
export const Sender = grainInterface<Sender>("Sender", {
  methods: { order: { idempotent: true }, orderOnce: {}, reminders: {}, note: {}, notes: {} },
});

export interface Receiver {
  take(jobId: number): Promise<void>;
}
export const Receiver = grainInterface<Receiver>("Receiver", { methods: { take: {} } });

export const Placed = defineStream<number>("placed");

/** It stays small however many commits it has had. */
export interface Book {
  /** Its latest effect, which names the one before. */
  head: number;
  isOdd: boolean;
  opened: Record<string, boolean>;
}

const blank = (): Book => ({ head: 0, isOdd: false, opened: {} });
export const Main = defineState("main", blank);
export const Side = defineState("side", blank);

export const Notes = defineJournal("notes", {
  initial: (): number[] => [],
  apply: (notes, id: number) => [...notes, id],
  snapshotEvery: 3,
});
