const SECOND = 1000;
const DURATION_UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(?:ms|msecs?|millis|milliseconds?)$/i, 1],
  [/^(?:s|secs?|seconds?)$/i, SECOND],
  // A lone "M" is a month to some.
  [/^(?:m|[mM]ins?|[mM]inutes?)$/, 60 * SECOND],
  [/^(?:h|hrs?|hours?)$/i, 3600 * SECOND],
  [/^(?:d|days?)$/i, 86_400 * SECOND],
];
const SIZE_UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(?:b|bytes?)$/i, 1],
  ...["k", "m", "g"].flatMap((prefix, index) => [
    [new RegExp(`^${prefix}b$`, "i"), 1000 ** (index + 1)] as const,
    [new RegExp(`^${prefix}ib?$`, "i"), 1024 ** (index + 1)] as const,
  ]),
];
const NUMBER = /^[+-]?(?:\d+(?:_\d+)*(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?$/i;
/** One, or a thousand, depending on where its writer lives. */
const AMBIGUOUS = /^[+-]?[1-9]\d{0,2}\.\d{3}$/;

function parseNumber(text: string): number | undefined {
  return NUMBER.test(text) && !AMBIGUOUS.test(text) ? Number(text.replaceAll("_", "")) : undefined;
}

function parseWithUnits(text: string, units: typeof SIZE_UNITS): number | undefined {
  const parts = [...text.matchAll(/([\d._]+)\s*([a-z]+)\s*/giy)];
  if (parts.length === 0 || parts.map(([whole]) => whole).join("") !== text) return undefined;
  let total = 0;
  for (const [, digits = "", unit = ""] of parts) {
    total += (parseNumber(digits) ?? Number.NaN) * (units.find(([name]) => name.test(unit))?.[1] ?? Number.NaN);
  }
  // 1.1 * 1000 is not 1100.
  return Number.isNaN(total) ? undefined : Number(total.toPrecision(15));
}

/** How a number may be written for the option of this name. */
export function quantityOf(option: string): {
  readonly parse: (text: string) => number | undefined;
  readonly forms: string;
} {
  const withUnits = (units: typeof SIZE_UNITS) => (text: string) => parseNumber(text) ?? parseWithUnits(text, units);
  if (option.endsWith("Ms")) {
    return { parse: withUnits(DURATION_UNITS), forms: 'milliseconds, or a duration such as "30s" or "1h 30m"' };
  }
  if (option.endsWith("Bytes")) return { parse: withUnits(SIZE_UNITS), forms: 'bytes, or a size such as "16MiB"' };
  return { parse: parseNumber, forms: "a number" };
}
