/** The method by which any grain takes a tick. */
export const REMIND = "$reminder";

/** The answer of a grain's silo that has itself recorded the end of the tick. Otherwise there is none. */
export const RECORDED = "recorded";

export interface TickCall {
  readonly name: string;
  /** With `nextAt`, what the record held when the tick was claimed. If it has changed, the tick is void. */
  readonly generation: string;
  readonly nextAt: number;
  readonly scheduledAt: number;
  readonly missed: number;
}

/** The arguments of a tick's call. This is a wire format. */
export type PackedTick = [name: string, generation: string, nextAt: number, scheduledAt: number, missed: number];

export function packTick({ name, generation, nextAt, scheduledAt, missed }: TickCall): PackedTick {
  return [name, generation, nextAt, scheduledAt, missed];
}

export function unpackTick([name, generation, nextAt, scheduledAt, missed]: PackedTick): TickCall {
  return { name, generation, nextAt, scheduledAt, missed };
}
