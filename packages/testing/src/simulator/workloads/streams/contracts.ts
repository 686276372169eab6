import {
  defineState,
  defineStream,
  type GrainInterface,
  grainInterface,
  type StateDefinition,
  type StreamDefinition,
} from "@quern/core";

export interface Follower {
  follow(from: string): Promise<void>;
  leave(): Promise<void>;
  /** Keeps the grain busy, so that deliveries queue up in it. */
  work(forMs: number): Promise<void>;
}

export interface Publisher {
  publish(ids: readonly number[]): Promise<void>;
}

const methods = { follow: {}, leave: {}, work: {} };

export const Explicit: GrainInterface<Follower> = grainInterface<Follower>("Explicit", { methods });
export const Implicit: GrainInterface<Follower> = grainInterface<Follower>("Implicit", { methods });
export const Publisher: GrainInterface<Publisher> = grainInterface<Publisher>("Publisher", {
  methods: { publish: {} },
});
/** An event is its id. */
export const Numbers: StreamDefinition<number> = defineStream<number>("numbers");
export const Applied: StateDefinition<number[]> = defineState("applied", (): number[] => []);
export const Sent: StateDefinition<{ count: number }> = defineState("sent", () => ({ count: 0 }));
