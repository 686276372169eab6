const formats = new Map<string, Intl.DateTimeFormat>();
const MAX_FORMATS = 1_000;

/** How far a zone's clocks are ahead of UTC at a time. */
export type OffsetMs = (time: number) => number;

/** Throws a RangeError if there is no such zone. */
export function offsetsOf(timeZone: string): OffsetMs {
  if (formats.size >= MAX_FORMATS) formats.clear();
  const format = formats.get(timeZone) ?? new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });
  formats.set(timeZone, format);
  return (time) => {
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /GMT([+\-−])(\d+):(\d+)(?::(\d+))?/.exec(format.format(time)) ?? [];
    return (sign === "+" ? 1_000 : -1_000) * (Number(hours) * 3_600 + Number(minutes) * 60 + Number(seconds));
  };
}

/** The first moment after a change of the clocks between two times, which are too close for two changes. */
export function changeBetween(offsetMs: OffsetMs, from: number, to: number): number | undefined {
  const before = offsetMs(from);
  if (offsetMs(to) === before) return undefined;
  let [earlier, later] = [from, to];
  while (later - earlier > 1) {
    const middle = Math.floor((earlier + later) / 2);
    if (offsetMs(middle) === before) earlier = middle;
    else later = middle;
  }
  return later;
}
