// A registry is untrusted input. Each entry is validated on use, so an invalid entry does not affect other entries.
import { FitoutError, type ToolEntry, type ToolRelease } from "fitout/sdk";
import { z } from "zod";
import { TOOL_NAME } from "../tool/item.ts";
import { createInvalidPinError } from "../tool/pins.ts";
import { parsePackageUrl, validatePlainName } from "./package-url.ts";

const stringMap = z.record(z.string(), z.string()).optional();
const stringList = z.array(z.string()).catch([]);
const source = z.object({ id: z.string() }).catchall(z.json());
const commonFields = { name: z.string().regex(TOOL_NAME), source, bin: stringMap, share: stringMap, opt: stringMap };

const releaseSchema = z.object({ ...commonFields, version: z.string(), servers: stringMap });
const entrySchema = z.object({
  ...commonFields,
  schema: z.literal("registry+v1").optional(),
  description: z.string().catch(""),
  homepage: z.string().optional().catch(undefined),
  licenses: stringList,
  languages: stringList,
  categories: stringList,
  deprecation: z.object({ message: z.string() }).optional().catch(undefined),
});
const overridesSchema = z.array(source.extend({ constraint: z.string() })).default([]);

/** Returns the result of `read`. Rethrows any error other than a `FitoutError` as ENOTAVAILABLE for the tool `name`. */
export function withEntryErrors<Result>(name: string, read: () => Result): Result {
  try {
    return read();
  } catch (cause) {
    if (cause instanceof FitoutError) throw cause;
    const [issue] = cause instanceof z.ZodError ? cause.issues : [];
    const reason = issue ? [issue.path.join("."), issue.message].filter(Boolean).join(": ") : (cause as Error).message;
    throw new FitoutError("ENOTAVAILABLE", `the registry's entry for ${name} is not valid: ${reason}`, { cause });
  }
}

/** Validates and returns `stored`, the release of the tool `name` from a lockfile or a receipt. */
export function parseRelease(name: string, stored: unknown): ToolRelease {
  const { data } = releaseSchema.safeParse(stored);
  if (data?.name === name) return data;
  throw createInvalidPinError(name);
}

/** Returns `requested` with the tag prefix of `current`: for `current` = `v3.9.0`, `3.8.0` becomes `v3.8.0`. */
function matchTagPrefix(current: string, requested: string): string {
  const prefix = /^(\D*)\d+\.\d/.exec(current)?.[1];
  return prefix !== undefined && /^v?\d+\.\d/.test(requested) ? prefix + requested.replace(/^v/, "") : requested;
}

async function findOverride(version: string, overrides: z.infer<typeof overridesSchema>) {
  if (overrides.length === 0) return undefined;
  const { default: semver } = await import("semver");
  const parseVersion = (text: string) => semver.parse(text, { loose: true }) ?? semver.coerce(text);
  const parsedVersion = parseVersion(version);
  return overrides.findLast(({ constraint }) => {
    const [, operator = "=", bound] = /^semver:([<>]=?)?(.+)$/.exec(constraint) ?? [];
    const limit = bound && parseVersion(bound);
    return parsedVersion && limit && semver.cmp(parsedVersion, operator as "=", limit);
  });
}

export function parseEntry(name: string, raw: unknown): ToolEntry {
  const entry = withEntryErrors(name, () => entrySchema.parse(raw));
  const { description, homepage, licenses, languages, categories, bin, share, opt } = entry;
  const { version_overrides: overrides, ...current } = entry.source;
  const { type, version } = withEntryErrors(name, () => parsePackageUrl(current.id));
  return {
    info: {
      ...{ name, version, description: description.trim(), homepage, licenses, languages, categories },
      source: type,
      commands: Object.keys(bin ?? {}),
      deprecated: entry.deprecation?.message,
    },
    async getRelease(requested = version) {
      const requestedTag = matchTagPrefix(version, requested);
      if (requestedTag === version) return { name, version, source: current, bin, share, opt };
      const parsedOverrides = withEntryErrors(name, () => overridesSchema.parse(overrides));
      const { constraint: _, ...older } = (await findOverride(requestedTag, parsedOverrides)) ?? current;
      const tag = validatePlainName(
        "version",
        matchTagPrefix(withEntryErrors(name, () => parsePackageUrl(older.id)).version, requested),
      );
      return { name, version: tag, source: older, bin, share, opt };
    },
  };
}
