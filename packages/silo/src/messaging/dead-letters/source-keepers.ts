/** With a source's name, the grain type of its readers. Each keeps the dead letters of one partition. */
export const SOURCE_GRAINS = "$source:";
/** With a source's name, a stateless grain type by which a silo without that source finds its readers. */
export const ROSTER_GRAINS = "$roster:";
export const READER_KEYS = "readerKeys";

export interface SourceKeeperNeeds {
  /** Of the active silos. */
  grainTypes(): string[];
  callGrain(grain: readonly [grainType: string, key: string], method: string, args: unknown[]): Promise<unknown>;
}

/** Each is "source/encoded partition". */
export async function sourceKeepers(needs: SourceKeeperNeeds): Promise<string[]> {
  const rosters = new Set(needs.grainTypes().filter((grainType) => grainType.startsWith(ROSTER_GRAINS)));
  const lists = Array.from(rosters, async (roster) => {
    const keys = (await needs.callGrain([roster, "roster"], READER_KEYS, [])) as string[];
    return keys.map((key) => `${roster.slice(ROSTER_GRAINS.length)}/${key}`);
  });
  return (await Promise.all(lists)).flat();
}

export function readerOf(keeper: string): readonly [grainType: string, key: string] {
  const slash = keeper.indexOf("/");
  return [SOURCE_GRAINS + keeper.slice(0, slash), keeper.slice(slash + 1)];
}
