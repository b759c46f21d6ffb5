import path from "node:path";
import { getAssetDirectory } from "../assets.ts";
import { listEntryNames } from "../disk.ts";
import { isRootName } from "../requirements.ts";
import { generateCommonLibrarySkeleton } from "./common-libraries.ts";
import { expandMetaEntries } from "./meta.ts";
import { findEntry, parseDocument, getRequiredEntry } from "./sections.ts";
import { createInvalidFileError, readText } from "./text.ts";

export interface Skeleton {
  file: string;
  text: string;
  rootName: string;
  displayName: string;
  shortName?: string;
  repository?: string;
  test: string;
  retrieval?: string;
}

export function parseSkeleton(text: string, file: string, rootName: string): Skeleton {
  const document = parseDocument(text, file, /^(Meta|Notes|Test|Retrieval)$/);
  document.meta = expandMetaEntries(document.meta, file);
  const { meta, sections } = document;
  const rootNameEntry = getRequiredEntry(document, "RootName", rootName);
  if (rootNameEntry.value !== rootName) {
    const hint = "The skeleton's directory path must match its RootName, without a version.";
    throw createInvalidFileError(
      `the skeleton's RootName is ${rootNameEntry.value}, expected ${rootName}`,
      file,
      rootNameEntry.line,
      hint,
    );
  }
  const test = sections.get("Test");
  if (!test)
    throw createInvalidFileError(
      "missing [Test] section",
      file,
      1,
      "Add a [Test] section that sets INTERFACE_VERSIONS.",
    );
  const retrieval = sections.get("Retrieval")?.text;
  return {
    file,
    text,
    rootName,
    displayName: findEntry(meta, "DisplayName")?.value || rootName,
    shortName: findEntry(meta, "ShortName")?.value || undefined,
    repository: findEntry(meta, "Repository")?.value || undefined,
    test: test.text,
    retrieval: /^\s*[^#\s]/m.test(retrieval ?? "") ? retrieval : undefined,
  };
}

/**
 * Returns the skeleton with the highest revision in the first entry of `directories` that contains `rootName`. If no
 * directory contains a skeleton, falls back to `generateCommonLibrarySkeleton`, and then to `undefined`.
 */
export function findSkeleton(rootName: string, directories: readonly string[]): Skeleton | undefined {
  if (!isRootName(rootName)) return undefined;
  for (const directory of directories.map((base) => path.join(base, rootName))) {
    const revisions = listEntryNames(directory).flatMap((name) => /^skeleton\.(\d+)$/.exec(name)?.[1] ?? []);
    const highestRevision = revisions.sort((a, b) => Number(b) - Number(a))[0];
    if (highestRevision === undefined) continue;
    const file = path.join(directory, `skeleton.${highestRevision}`);
    return parseSkeleton(readText(file), file, rootName);
  }
  const text = generateCommonLibrarySkeleton(rootName);
  return text ? parseSkeleton(text, path.join(rootName, "skeleton.1"), rootName) : undefined;
}

/** Returns the skeleton directories in search order. `baseDirectory` contains the package metadata or the spec. */
export function getSkeletonSearchPath(
  baseDirectory: string,
  env: Readonly<Record<string, string | undefined>>,
): string[] {
  const configuredDirectories = (env.AUTOPACKAGE_SKELETON_DIRS ?? "").split(":").filter(Boolean);
  return [
    baseDirectory,
    ...configuredDirectories,
    path.join(baseDirectory, "skeletons"),
    getAssetDirectory("skeletons"),
  ];
}
