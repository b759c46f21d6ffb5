import type { z as Zod } from "zod";

/**
 * Returns whether `mode` is readable by the owner, and grants group and others neither write-only access nor a
 * permission that the owner lacks.
 */
function isPlausibleMode(mode: number): boolean {
  const [owner, ...others] = [6, 3, 0].map((shift) => (mode >> shift) & 7) as [number, number, number];
  return (
    mode <= 0o7777 &&
    owner >= 4 &&
    others.every((permissions) => (permissions & ~owner) === 0 && (permissions & 6) !== 2)
  );
}

/**
 * Parses `value` as a file mode. A string is octal. A number is either octal digits (`755`) or the value of an octal
 * literal (`0o755`, which is 493). Returns `undefined` for a number unless exactly one interpretation is plausible.
 */
function parseMode(value: string | number): number | undefined {
  const digits = /^(?:0o?)?([0-7]{3,4})$/.exec(String(value))?.[1];
  const octalMode = digits === undefined ? undefined : parseInt(digits, 8);
  if (typeof value === "string") return octalMode;
  const [isOctalPlausible, isNumberPlausible] = [
    octalMode !== undefined && isPlausibleMode(octalMode),
    isPlausibleMode(value),
  ];
  if (isOctalPlausible === isNumberPlausible || !Number.isInteger(value) || value < 0) return undefined;
  return isOctalPlausible ? octalMode : value <= 0o777 ? value : undefined;
}

export function createModeSchema(z: typeof Zod) {
  const error = 'expected a mode as octal digits in quotes, such as "755" or "600"';
  return z
    .union([z.string(), z.number()], { error })
    .refine((value) => parseMode(value) !== undefined, { error })
    .transform((value) => parseMode(value)!);
}

export const formatMode = (mode: number) => mode.toString(8).padStart(3, "0");
