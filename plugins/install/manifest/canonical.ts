import type { Limits } from "../../../sdk/contract/c9.ts";
import { createNestingLimitError, createSizeLimitError } from "./parsing.ts";

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/**
 * Throws if `manifest` exceeds `limits`. YAML aliases and scripts can produce a huge or cyclic value from a small file.
 */
export function assertWithinLimits(manifest: unknown, limits: Limits, file: string | undefined): void {
  let size = 0;
  (function visitValue(value: unknown, depth: number) {
    size += typeof value === "string" ? value.length + 1 : 1;
    if (size > limits.manifestBytes) throw createSizeLimitError(limits, file);
    if (!Array.isArray(value) && !isPlainObject(value)) return;
    if (depth > limits.nesting) throw createNestingLimitError(limits, file);
    for (const child of Object.values(value)) visitValue(child, depth + 1);
  })(manifest, 1);
}

/**
 * Serializes `value` with sorted keys, so that equal values produce equal strings. A class instance is serialized as
 * "object".
 */
export function toCanonicalString(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(toCanonicalString).join()}]`;
  if (isPlainObject(value)) {
    const keys = Object.keys(value).filter((key) => value[key] !== undefined);
    return `{${keys
      .sort()
      .map((key) => `${JSON.stringify(key)}:${toCanonicalString(value[key])}`)
      .join()}}`;
  }
  if (value instanceof URL || value instanceof RegExp || typeof value === "function")
    return JSON.stringify(String(value));
  if (typeof value === "object" && value !== null) return "object";
  return typeof value === "string" ? JSON.stringify(value) : String(value);
}

export function collectStrings(value: unknown): string[] {
  if (typeof value === "string") return [value];
  return Array.isArray(value) || isPlainObject(value) ? Object.values(value).flatMap(collectStrings) : [];
}
