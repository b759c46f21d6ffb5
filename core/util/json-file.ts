import fs from "node:fs";
import type { z, ZodType } from "zod";
import { getErrorCode, FitoutError, toFitoutError } from "./errors.ts";
import { parseJson } from "../storage/stored-files.ts";
import { decodeText } from "./text.ts";

export interface JsonShape<Value> {
  schema(zod: typeof z): ZodType<Value>;
  /** Returns `true` if `value` is valid in a common form, so that startup can skip loading zod and the JSONC parser. */
  isPlain(value: unknown): boolean;
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * Reads `file` as JSON with comments and trailing commas, and returns the parsed value and the source text.
 * If the value does not match `shape`, throws EINVALID with the location of each validation error.
 */
export async function readJsonFile<Value>(
  file: string,
  shape: JsonShape<Value>,
): Promise<{ value: Value; text: string }> {
  const text = readTextFile(file);
  const value = parseJson(text);
  if (shape.isPlain(value)) return { value: value as Value, text };
  const { parseAndValidateJson } = await import("./json-validation.ts");
  return { value: parseAndValidateJson(text, file, shape), text };
}

export function readTextFile(file: string): string {
  try {
    return decodeText(fs.readFileSync(file), file);
  } catch (cause) {
    const problem = { ENOENT: "no such file", EISDIR: "the path is a directory" }[getErrorCode(cause) ?? ""];
    if (!problem) throw toFitoutError(cause);
    throw new FitoutError("EINVALID", `cannot read ${file}: ${problem}`, { hint: "Check the path.", cause });
  }
}
