import { type BackEnd, defineState, defineStream, type GrainContext, grainInterface } from "quern";
import { siloBuilder } from "quern/silo";

// The application that wrote fixtures/sqlite-streams-*.db.gz, on the first release and on rows. Its silo was killed.
//
// The stream "city" has `STORIES`. The reader "prompt" has applied them all, and "picky" has `REFUSED` as dead letters.
// "late" and the implicit Archivist hang on "third". "joiner" subscribed just before "third", and "gone" left then.
export const Stories = defineStream<string>("stories");
export const LONG = "long ".repeat(15_000);
export const STORIES = ["first", "bad", LONG, "second", "third"];
export const REFUSED = ["bad", LONG];

interface Reading {
  follow(from?: string): Promise<void>;
  leave(): Promise<void>;
  applied(): Promise<string[]>;
}
const methods = { follow: {}, leave: {}, applied: {} };
export const Reader = grainInterface<Reading>("Reader", { methods });
export const Archivist = grainInterface<Reading>("Archivist", { methods });
const Applied = defineState("applied", (): string[] => []);
const CENTURY_MS = 100 * 365 * 86_400_000;

export interface NewsroomOptions {
  /** Runs before each commit, and may throw or hang. */
  readonly onStory?: (key: string, story: string) => unknown;
  readonly retentionMs?: number;
  readonly hasArchivist?: boolean;
}

export function openNewsroom(database: BackEnd, options: NewsroomOptions = {}) {
  const { onStory, retentionMs = CENTURY_MS, hasArchivist = true } = options;
  function reader(context: GrainContext): Reading {
    const applied = context.state(Applied);
    context.onStream(Stories, async (story) => {
      await onStory?.(context.key, story);
      await applied.commit((stories) => void stories.push(story));
    });
    const city = context.getStream(Stories, "city");
    return {
      follow: async (from) => void (await city.subscribe({ from })),
      async leave() {
        const own = (await city.subscriptions()).find(({ grainId }) => grainId.key === context.key);
        await own?.unsubscribe();
      },
      applied: async () => applied.value,
    };
  }
  const streams = { retentionMs, maxAttempts: 1 };
  const builder = siloBuilder({ idempotency: { windowMs: CENTURY_MS }, streams, logLevel: "silent" })
    .addStorage("default", database)
    .addStreams("default", database)
    .addGrainFactory(Reader, reader);
  if (hasArchivist) builder.addGrainFactory(Archivist, reader, { implicitStreams: [Stories] });
  return builder.start();
}
