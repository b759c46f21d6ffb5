import { foldCaseAndNormalize, isSamePath } from "../../../../core/util/path-spelling.ts";

function isSameKey(first: string, second: string): boolean {
  const otherFields = second.split("\0");
  return first.split("\0").every((field, index) => {
    const other = otherFields[index] ?? "";
    return field === other || (field.startsWith("/") && isSamePath(field, other));
  });
}

/**
 * A map that treats paths as one key if the file system considers the paths equal. The first inserted path is the key.
 * A key may also consist of NUL-separated fields, where each field that starts with `/` is a path.
 * The file system is queried only when two keys differ solely in case or Unicode normalization.
 */
export class PathMap<Value> extends Map<string, Value> {
  readonly #keysByFoldedSpelling = new Map<string, string[]>();
  readonly #keysByAlias = new Map<string, string>();

  /** Returns the key under which `spelling` is or would be stored. */
  resolveKey(spelling: string): string {
    if (super.has(spelling)) return spelling;
    const existingKey =
      this.#keysByAlias.get(spelling) ??
      this.#keysByFoldedSpelling.get(foldCaseAndNormalize(spelling))?.find((key) => isSameKey(key, spelling));
    if (existingKey !== undefined || this.#keysByAlias.size === 0) return existingKey ?? spelling;
    // Reuse the spelling of `parent`, so that prefix tests and sorting of the keys remain correct.
    const separator = spelling.lastIndexOf("/");
    const parent = this.#keysByAlias.get(spelling.slice(0, separator));
    return parent === undefined ? spelling : parent + spelling.slice(separator);
  }

  override get(spelling: string): Value | undefined {
    return super.get(this.resolveKey(spelling));
  }

  override has(spelling: string): boolean {
    return super.has(this.resolveKey(spelling));
  }

  override delete(spelling: string): boolean {
    return super.delete(this.resolveKey(spelling));
  }

  override set(spelling: string, value: Value): this {
    const key = this.resolveKey(spelling);
    if (key !== spelling) this.#keysByAlias.set(spelling, key);
    if (!super.has(key)) {
      const folded = foldCaseAndNormalize(key);
      const keys = this.#keysByFoldedSpelling.get(folded);
      if (!keys) this.#keysByFoldedSpelling.set(folded, [key]);
      else if (!keys.includes(key)) keys.push(key);
    }
    return super.set(key, value);
  }
}
