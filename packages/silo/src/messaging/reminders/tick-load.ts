import type { ReminderRecord } from "@quern/core/stores";

/** A little more than one type may have open, so that the next tick is at hand when one ends. */
const MAX_TICKS = 10_000;
const MAX_TICKS_OF_ONE_GRAIN = 2_000;
const MAX_BYTES = 32 * 1024 * 1024;
const FIRST_POSTPONEMENT_MS = 1_000;
const LONGEST_SPREAD_MS = 1_800_000;

/** The runtime's own reminders have a share of their own, so they wait for no user's ticks. */
export function shareOf({ grainType, name }: ReminderRecord): string {
  return name.startsWith("$") ? `$reminders ${grainType}` : grainType;
}

/** The ticks of one grain type that a silo has claimed. */
export class TickLoad {
  /** Ticks that have ended, ever. */
  ended = 0;
  /** Until then its ticks are taken to be slow, and are not waited for. */
  slowUntil = Number.NEGATIVE_INFINITY;
  readonly #byGrain = new Map<string, number>();
  #ticks = 0;
  #bytes = 0;
  #busySince = 0;
  #bookedUntil = 0;

  /** For so many like this one. */
  hasRoomFor({ key, data }: ReminderRecord, count: number): boolean {
    if (this.#ticks + count > MAX_TICKS || this.#bytes + count * data.length > MAX_BYTES) return false;
    return (this.#byGrain.get(key) ?? 0) + count <= MAX_TICKS_OF_ONE_GRAIN;
  }

  /** Gives the function that takes it off again. */
  add({ key, data }: ReminderRecord, now: number): () => void {
    const bytes = data.length;
    if (this.#ticks++ === 0) [this.#busySince, this.#bookedUntil] = [now, now];
    this.#bytes += bytes;
    this.#byGrain.set(key, (this.#byGrain.get(key) ?? 0) + 1);
    return () => {
      const left = (this.#byGrain.get(key) ?? 0) - 1;
      if (left > 0) this.#byGrain.set(key, left);
      else this.#byGrain.delete(key);
      this.#ticks--;
      this.#bytes -= bytes;
      this.ended++;
    };
  }

  /**
   * When a tick that found no room should come back. They come a millisecond apart, and the longer they have waited
   * the later, so that each is written a few times at most. `chance` is from 0 to 1.
   */
  postpone(now: number, dueSince: number, chance: number): number {
    this.#bookedUntil = Math.max(this.#bookedUntil + 1, now + FIRST_POSTPONEMENT_MS);
    const waitedMs = Math.min(now - Math.max(dueSince, this.#busySince), LONGEST_SPREAD_MS);
    return Math.max(this.#bookedUntil, now + (waitedMs * (1 + chance)) / 4);
  }
}
