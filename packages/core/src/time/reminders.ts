/** When a reminder is due: once, periodically, or by a cron expression. */
export interface ReminderOptions {
  /** Until the first tick; default `periodMs`, or the first time that `cron` matches. */
  readonly dueMs?: number;
  /** The time of the first tick, in place of `dueMs`. */
  readonly at?: Date | number;
  /** Ticks fall on the first one plus multiples of this; at least 100. */
  readonly periodMs?: number;
  /** Five fields, or six with seconds first. */
  readonly cron?: string;
  /** An IANA name such as "Europe/Oslo", for `cron`; default UTC. */
  readonly timeZone?: string;
  /** Any value that the codec carries, of up to about 30 KB. */
  readonly payload?: unknown;
}

/** A stored reminder. */
export interface Reminder {
  readonly name: string;
  /** The next tick that has not been delivered. */
  readonly dueAt: Date;
  readonly periodMs: number | undefined;
  readonly cron: string | undefined;
  readonly timeZone: string | undefined;
  readonly payload: unknown;
}

/** What `onReminder` gets. */
export interface ReminderTick {
  readonly name: string;
  /** When this tick was due. */
  readonly scheduledAt: Date;
  /** How many earlier ticks were due too, and are not delivered by themselves. */
  readonly missed: number;
  readonly payload: unknown;
}

/** A grain's durable reminders. They wake it if it is not active, and are delivered at least once. */
export interface Reminders {
  /** Replaces any reminder of that name. One that is already so keeps its place in its schedule, and loses no tick. */
  set(name: string, options: ReminderOptions): Promise<void>;
  get(name: string): Promise<Reminder | undefined>;
  list(): Promise<Reminder[]>;
  /** Says whether there was one. No tick of it starts afterwards. */
  delete(name: string): Promise<boolean>;
}
