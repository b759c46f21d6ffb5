// A parser cannot determine whether `1.10` is a number or a version. `Literal` stores the source text and the parsed
// value, and the schema selects which representation to use.
import { parseJsonNumber, type ExactNumber } from "./exact-number.ts";

/** A number or boolean for which the source `text` differs from `String(value)`, or a YAML null written as `~`. */
export class Literal {
  constructor(
    readonly text: string,
    readonly value: number | boolean | null,
  ) {}

  /** Returns the numeric value, without rounding. `text` may use YAML syntax. */
  toExactValue(): number | boolean | null | ExactNumber {
    const [, sign, digits = ""] = /^(?:\+|(-))?(.*)$/.exec(this.text.replaceAll("_", ""))!;
    const decimal = /^0[box][\da-f]+$/i.test(digits) ? String(BigInt(digits)) : digits;
    const json =
      (sign ?? "") +
      decimal
        .replace(/^0+(?=\d)/, "")
        .replace(/^\./, "0.")
        .replace(/\.(?!\d)/, "");
    // Booleans, `~`, `.inf` and YAML 1.1's octal and sexagesimal numbers have no equivalent JSON number literal.
    return Number(json) === this.value ? parseJsonNumber(json) : this.value;
  }

  /**
   * Returns `value` for a boolean, null, or an octal or hexadecimal number such as `0o755`. Otherwise returns
   * `text`.
   */
  toText(): string | number | boolean | null {
    const isValue = typeof this.value !== "number" || (/^0[ox]/.test(this.text) && Number.isSafeInteger(this.value));
    return isValue ? this.value : this.text;
  }
}

export function preserveLiteral<Value>(text: string, value: Value): Value | Literal {
  if (value === null) return text === "~" ? new Literal(text, null) : value;
  const hasSpellings = typeof value === "number" || typeof value === "boolean";
  return hasSpellings && String(value) !== text ? new Literal(text, value) : value;
}

type ConvertLiteral = (literal: Literal, keys: readonly PropertyKey[]) => unknown;

/**
 * Returns `value` with each `Literal` replaced by the result of `convert`. Changed arrays and objects are copied
 * instead of mutated, because YAML aliases may share them.
 */
export function mapLiterals(value: unknown, convert: ConvertLiteral, keys: PropertyKey[] = []): unknown {
  if (value instanceof Literal) return convert(value, keys);
  if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return value;
  let copy: object | undefined;
  for (const [key, child] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    keys.push(key);
    const mapped = mapLiterals(child, convert, keys);
    keys.pop();
    if (Object.is(mapped, child)) continue;
    copy ??= Array.isArray(value) ? value.slice() : { ...value };
    Reflect.set(copy, key, mapped);
  }
  return copy ?? value;
}
