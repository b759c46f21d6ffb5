// Represents numbers that a double would round, such as 64-bit IDs. An `ExactNumber` is a plain object, so that it can
// be serialized as JSON for the root process or a bundle. Ordinary documents never contain the property name `KEY`.
const KEY = "\0number";

export type ExactNumber = { [KEY]: string };

/** Wraps `literal`, a number in JSON syntax, in an `ExactNumber`. */
export const createExactNumber = (literal: string): ExactNumber => ({ [KEY]: literal });

export const isExactNumber = (value: unknown): value is ExactNumber =>
  typeof value === "object" && value !== null && KEY in value;

export const getNumberLiteral = (value: ExactNumber): string => value[KEY];

/** Returns the canonical form of the decimal `literal`: `1.50` and `15e-1` both yield `15e-1`. */
function normalizeDecimal(literal: string): string {
  const [, sign, integerPart = "", fraction = "", exponent = "0"] =
    /^(-?)(\d*)\.?(\d*)(?:e(.+))?$/i.exec(literal) ?? [];
  const digits = (integerPart + fraction).replace(/^0+/, "");
  let end = digits.length;
  while (digits[end - 1] === "0") end--;
  if (end === 0) return "0";
  return `${sign}${digits.slice(0, end)}e${BigInt(exponent) + BigInt(digits.length - end - fraction.length)}`;
}

/** Parses the JSON number `literal`. Returns an `ExactNumber` if a round trip through a double changes the value. */
export function parseJsonNumber(literal: string): number | ExactNumber {
  const value = Number(literal);
  const printed = String(value);
  const isExact = /^-?[1-9]\d*$/.test(literal)
    ? printed === literal
    : Number.isFinite(value) && normalizeDecimal(printed) === normalizeDecimal(literal);
  return isExact ? value : createExactNumber(literal);
}

/** Serializes `value` like `JSON.stringify`, but writes each `ExactNumber` as its literal. */
export function stringifyJson(value: unknown, indent?: string): string {
  return JSON.stringify(value, null, indent).replace(/\{\s*"\\u0000number": ?"([-+.\deE]+)"\s*\}/g, "$1");
}
