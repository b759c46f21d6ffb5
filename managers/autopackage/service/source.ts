import path from "node:path";
import type { Source } from "fitout/sdk";
import { toPackageRecord } from "../format/definition.ts";
import { isPackageFile, readHeader } from "../format/package-header.ts";
import { createInvalidFileError } from "../format/text.ts";

/** Returns the installer source for `fitout install app.package`, or `undefined` if `file` is not a package. */
export function createPackageSource(file: string): Source | undefined {
  if (/\.apspec(\.in)?$/.test(file)) {
    throw createInvalidFileError(
      `cannot install ${path.basename(file)}: expected a .package file, not a spec`,
      file,
      undefined,
      'Run "fitout package build" and install the resulting package.',
    );
  }
  if (!file.endsWith(".package") && !isPackageFile(file)) return undefined;
  const { shortName, version, displayName } = toPackageRecord(readHeader(file).variables);
  const name = shortName || path.basename(file);
  const task = { name: displayName || name, install: { "fitout:autopackage": { source: file } } };
  return {
    manifest: { name, version: version || undefined, tasks: [task] },
    folder: path.dirname(file),
    file,
    anonymous: true,
  };
}
