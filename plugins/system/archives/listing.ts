import fs from "node:fs";
import path from "node:path";
import { type ExtractionJob, readArchive } from "./extract.ts";
import { createLimitError, createEntryError, validatePathLength } from "./errors.ts";
import { GrowingFile } from "./growing-file.ts";
import { normalizeEntryName } from "./selection.ts";
import type { ArchiveMember } from "./tree-writer.ts";
import type { Listing } from "../../../sdk/contract/archives.ts";

/** Returns a map from entry name to entry kind for `archive`, without extracting any file. */
export async function listArchive(
  archive: string,
  job: Pick<ExtractionJob, "format" | "env" | "limits">,
  signal: AbortSignal,
) {
  const listing: Listing = new Map();
  const { archiveEntries, unpackedBytes } = job.limits;
  let totalBytes = 0;
  function addEntry(name: string, kind: "folder" | "file"): false {
    if (name === "" || name === "." || listing.get(name) === kind) return false;
    // If `name` is listed with two different kinds, the final path can be determined only during extraction.
    if (listing.has(name)) throw createEntryError(name, "is both a directory and a non-directory");
    validatePathLength(name);
    if (listing.size >= archiveEntries)
      throw createLimitError(`${archiveEntries} entries`, "FITOUT_MAX_ARCHIVE_ENTRIES");
    addEntry(path.dirname(name), "folder");
    listing.set(name, kind);
    return false;
  }
  function countEntries(_: number, bytes: number): void {
    signal.throwIfAborted();
    if ((totalBytes += bytes) > unpackedBytes)
      throw createLimitError(`${unpackedBytes} bytes`, "FITOUT_MAX_UNPACKED_BYTES");
  }
  const addFile = ({ name }: ArchiveMember) => addEntry(normalizeEntryName(name), "file");
  const addDirectory = ({ name }: ArchiveMember) => addEntry(normalizeEntryName(name), "folder");
  const sink = {
    countEntries,
    addFile,
    addDirectory,
    addSymbolicLink: addFile,
    addHardLink: addFile,
    write() {},
    writeHole() {},
  };

  const source = new GrowingFile(fs.openSync(archive, "r"));
  source.applyUpdate("complete");
  try {
    await readArchive(source, sink, { ...job, hasChecksum: false });
    return listing;
  } finally {
    source.applyUpdate("cancelled");
    fs.closeSync(source.fd);
  }
}
