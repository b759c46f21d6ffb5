import fs from "node:fs";
import type { Environment } from "../../../sdk/contract/c9.ts";
import type { Inventory } from "../../../sdk/contract/state.ts";
import { detectCompression, decompressStream } from "./decompress.ts";
import { type GrowingFile, SMALL_FILE_BYTES } from "./growing-file.ts";
import { gunzipSmallBuffer } from "./small-gzip.ts";
import { BLOCK_BYTES, readHeader } from "./tar-header.ts";
import { TarReader, type TarSink } from "./tar-reader.ts";
import { type Destination, TreeWriter } from "./tree-writer.ts";
import type { UnpackRequest } from "../../../sdk/contract/archives.ts";

/** The parameters of one extraction, which can be posted to a worker. The descriptor `fd` is valid in all threads. */
export interface ExtractionJob extends Destination {
  fd: number;
  format: UnpackRequest["format"];
  /** Whether a checksum verifies that the file is complete. */
  hasChecksum: boolean;
  env: Environment;
}

type ReadOptions = Pick<ExtractionJob, "format" | "hasChecksum" | "env">;

function gunzipFileIfSmall(file: GrowingFile): Buffer | undefined {
  const size = file.isComplete ? fs.fstatSync(file.fd).size : Infinity;
  return size < SMALL_FILE_BYTES ? gunzipSmallBuffer(file.read(0, size)) : undefined;
}

async function readTar(
  file: GrowingFile,
  head: Buffer,
  sink: TarSink,
  { env, hasChecksum }: ReadOptions,
): Promise<void> {
  const compression = readHeader(head) ? undefined : detectCompression(head);
  const reader = new TarReader(sink);
  const content = compression === "gzip" && gunzipFileIfSmall(file);
  if (content) reader.push(content);
  else {
    for await (const chunk of compression ? decompressStream(file.readChunks(), compression, env) : file.readChunks()) {
      file.throwIfCancelled();
      reader.push(chunk);
    }
  }
  reader.end(hasChecksum || compression !== undefined);
}

/**
 * Returns whether `head` is the start of a plain or compressed tar archive. Any other file is treated as a zip archive,
 * because a zip archive can start with arbitrary bytes.
 */
const isTar = (head: Buffer) =>
  Boolean(readHeader(head) ?? detectCompression(head)) ||
  (head.length === BLOCK_BYTES && head.every((byte) => byte === 0));

function createLinkTargetSink(writer: TreeWriter): TarSink {
  const ignoreEntry = () => {};
  return {
    addFile: (member, size) => writer.addExternalLinkTarget(member, size),
    write: (bytes) => writer.write(bytes),
    writeHole: (length) => writer.writeHole(length),
    countEntries: ignoreEntry,
    addDirectory: ignoreEntry,
    addSymbolicLink: ignoreEntry,
    addHardLink: ignoreEntry,
  };
}

export async function readArchive(file: GrowingFile, sink: TarSink, job: ReadOptions): Promise<void> {
  await file.waitForBytes(BLOCK_BYTES);
  const head = file.read(0, BLOCK_BYTES);
  if (job.format === "tar" || (job.format === "auto" && isTar(head))) await readTar(file, head, sink, job);
  else await (await import("./zip-reader.ts")).readZip(file, sink, job);
}

/** Extracts `file` in the calling thread, and yields to the event loop every few milliseconds. */
export async function extractArchive(job: ExtractionJob, file: GrowingFile): Promise<Inventory> {
  const writer = new TreeWriter(job);
  try {
    await readArchive(file, writer, job);
    if (writer.externalLinkTargets.size > 0) await readArchive(file, createLinkTargetSink(writer), job);
    return writer.finalizeTree();
  } finally {
    writer.close();
    // Cancel any read-ahead by a decompressor before the caller closes the descriptor.
    file.applyUpdate("cancelled");
  }
}
