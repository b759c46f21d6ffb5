import { findEntry, type MetaEntry } from "./sections.ts";
import type { Variables } from "./shell-text.ts";
import { createInvalidFileError } from "./text.ts";

/** The [Meta] keys that are exported to scripts as uppercase variables. */
export const META_VARIABLES = `AutopackageTarget Compression CPUArchitectures DisplayName EULADisplay EULAFilename
  InterfaceVersion License Maintainer PackageDesktop PackageFileName Packager PackageReporting PackageVersion Repository
  RepositoryFileName RootInstallOnly RootName ShortName SoftwareVersion Summary Type UpdateFor URL`
  .toUpperCase()
  .split(/\s+/);

export const DEFAULT_VARIABLES: Variables = {
  INTERFACEVERSION: "0.0",
  ROOTINSTALLONLY: "No",
  PACKAGEREPORTING: "Yes",
  EULADISPLAY: "None",
};

/**
 * Returns the value of `source`, which is a command substitution such as `` `date` `` or a reference to a variable
 * that is not a [Meta] key. If the callback returns `undefined`, `source` is not expanded.
 */
export type SubstitutionCallback = (source: string, entry: MetaEntry) => string | undefined;

const REFERENCE = /\\([$`])|`[^`]*`|\$\((?:[^()]|\([^()]*\))*\)|\$\{([A-Za-z_]\w*)\}|\$([A-Za-z_]\w*)/g;
const MAX_VALUE_LENGTH = 65_536;
const MAX_DEPTH = 100;

/** Returns a copy of `meta` with all references between entries expanded, including forward references. */
export function expandMetaEntries(
  meta: readonly MetaEntry[],
  file: string,
  substitute?: SubstitutionCallback,
): MetaEntry[] {
  const expandedValues = new Map<MetaEntry, string>();

  function expandEntry(entry: MetaEntry, path: MetaEntry[]): string {
    const cachedValue = expandedValues.get(entry);
    if (cachedValue !== undefined) return cachedValue;
    if (path.includes(entry)) {
      const cycle = [...path.slice(path.indexOf(entry)), entry].map(({ key }) => key).join(" → ");
      throw createInvalidFileError(`circular reference between [Meta] keys: ${cycle}`, file, entry.line);
    }
    if (path.length > MAX_DEPTH)
      throw createInvalidFileError(
        `references in ${entry.key} exceed the maximum depth of ${MAX_DEPTH}`,
        file,
        entry.line,
      );
    let length = 0;
    const value = entry.value.replace(REFERENCE, (source, escaped?: string, braced?: string, bare?: string) => {
      const name = braced ?? bare;
      const referencedEntry = name && name === name.toUpperCase() ? findEntry(meta, name) : undefined;
      const text =
        escaped ??
        (referencedEntry ? expandEntry(referencedEntry, [...path, entry]) : (substitute?.(source, entry) ?? source));
      if ((length += text.length) <= MAX_VALUE_LENGTH) return text;
      throw createInvalidFileError(
        `${entry.key} exceeds ${MAX_VALUE_LENGTH} characters after expansion`,
        file,
        entry.line,
      );
    });
    expandedValues.set(entry, value);
    return value;
  }

  return meta.map((entry) => ({ ...entry, value: expandEntry(entry, []) }));
}

/** Returns the `META_VARIABLES` values for `language`, or the untranslated values if `language` is `undefined`. */
export function collectVariables(meta: readonly MetaEntry[], language?: string): Variables {
  return Object.fromEntries(
    meta
      .filter((entry) => entry.language === language && entry.value && META_VARIABLES.includes(entry.key.toUpperCase()))
      .map(({ key, value }) => [key.toUpperCase(), value]),
  );
}
