// Parses the package strings of the language managers. Keep this module small, because each manager's index.ts imports
// the module on every run.
import fs from "node:fs";
import { type ReadContext, stat } from "fitout/sdk";
import type { z } from "zod";

/** Matches whitespace, except in a range (`>=1 <2`, `1 - 2`, `1 || 2`) or in pip's `name @ url` and `name; marker`. */
const PACKAGE_SEPARATOR = /(?<![\s<>=|,]|\s[-@])\s+(?![\s<>=!|^;]|~[\d=>]|-\s+\d|@\s)(?<!;.*)/;

export function splitSpecifiers(item: string): string[] {
  return item.trim().split(PACKAGE_SEPARATOR);
}

/** Returns the local path in `specifier`, if any. npm itself would parse `vendor/tool.tgz` as a GitHub repository. */
export function parseLocalPath(specifier: string, context: Pick<ReadContext, "resolve">): string | undefined {
  if (/^file:(?!\/\/)/.test(specifier)) return specifier.slice("file:".length);
  if (/^(\.\.?|~)?\/|^\.\.?$/.test(specifier)) return specifier;
  if (/^[^/]*[@:]/.test(specifier)) return undefined;
  const isFile = /\.(tgz|tar\.gz|tar|whl|gem)$/.test(specifier);
  return isFile || (specifier.includes("/") && fs.existsSync(context.resolve(specifier))) ? specifier : undefined;
}

/** Splits `item` into one specifier per package. An existing path that contains spaces is not split. */
export function listSpecifiers(item: string, context: Pick<ReadContext, "resolve">): string[] {
  const trimmed = item.trim();
  return /\s/.test(trimmed) && fs.existsSync(context.resolve(trimmed.replace(/^file:/, "")))
    ? [trimmed]
    : splitSpecifiers(item);
}

export function createPackageStringSchema(zod: typeof z) {
  return zod
    .string()
    .regex(/\S/, "expected at least one package specifier")
    .refine(
      (item) => !splitSpecifiers(item).some((specifier) => specifier.startsWith("-")),
      'a package specifier cannot start with "-"',
    );
}

export function listLocalPaths(item: string, context: Pick<ReadContext, "resolve">): string[] {
  return listSpecifiers(item, context).flatMap(
    (specifier) => parseLocalPath(specifier.replace(/^[^:]+@(?=file:)/, ""), context) ?? [],
  );
}

export function areAllDirectories(item: string, context: Pick<ReadContext, "resolve">): boolean {
  const isDirectory = (file: string) => !/\.(tgz|tar\.gz|tar)$/.test(file) && !stat(context.resolve(file))?.isFile();
  return listLocalPaths(item, context).filter(isDirectory).length === listSpecifiers(item, context).length;
}

/** Returns the schema of an npm package string. npm-specs.ts is imported lazily, on the first validation. */
function createNpmStringSchema(zod: typeof z) {
  return createPackageStringSchema(zod).superRefine(async (item, { addIssue, issues }) => {
    const message = issues.length === 0 && (await import("./npm-specs.ts")).findSpecError(item);
    if (message) addIssue({ code: "custom", message });
  });
}

/** Returns a schema that accepts a package string, or an object with `packages` and `fields`. */
export function createPackageItemSchema<Shape extends z.ZodRawShape>(
  zod: typeof z,
  packages: z.ZodString,
  fields: Shape,
) {
  return zod.preprocess(
    (item) => (typeof item === "string" ? { packages: item } : item),
    zod.strictObject({ packages, ...fields }),
  );
}

/** Returns the item schema for `npm` and `npm-g`. */
export function createNpmItemSchema<Shape extends z.ZodRawShape>(zod: typeof z, fields: Shape) {
  return createPackageItemSchema(zod, createNpmStringSchema(zod), {
    allowScripts: zod.array(zod.string().min(1)).optional(),
    ...fields,
  });
}
