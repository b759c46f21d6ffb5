import { createHash } from "node:crypto";
import fs from "node:fs";
import { pipeline } from "node:stream/promises";
import { FitoutError } from "../../../core/util/errors.ts";
import type { Workspace } from "../../../sdk/contract/c9.ts";
import type { Download } from "../../../sdk/contract/downloads.ts";
import { detectCompression, decompressStream } from "./decompress.ts";
import { createLimitError } from "./errors.ts";
import { GrowingFile } from "./growing-file.ts";

/** Decompresses `inputPath` to `outputPath`, for `archives.decompress`. Removes the partial output on failure. */
export async function decompressFile(
  inputPath: string,
  outputPath: string,
  { env, limits }: Workspace,
  signal: AbortSignal,
): Promise<Download> {
  const file = new GrowingFile(fs.openSync(inputPath, "r"));
  const digest = createHash("sha256");
  let size = 0;
  async function* measureChunks(chunks: AsyncIterable<Buffer>) {
    for await (const chunk of chunks) {
      size += chunk.length;
      if (size > limits.unpackedBytes)
        throw createLimitError(`${limits.unpackedBytes} bytes`, "FITOUT_MAX_UNPACKED_BYTES");
      digest.update(chunk);
      yield chunk;
    }
  }
  let output;
  try {
    file.applyUpdate("complete");
    const compression = detectCompression(file.read(0, 16));
    if (!compression) {
      throw new FitoutError("EARCHIVE", "the file is not compressed with gzip, xz, bzip2 or zstd", {
        hint: 'Check the path or URL of the file, or omit "decompress".',
      });
    }
    output = fs.createWriteStream(outputPath, { fd: fs.openSync(outputPath, "wx") });
    await pipeline(measureChunks(decompressStream(file.readChunks(), compression, env)), output, { signal });
    return { path: outputPath, sha256: digest.digest("hex"), size };
  } catch (error) {
    if (output) fs.rmSync(outputPath, { force: true });
    throw error;
  } finally {
    // Cancel any read-ahead by a decompressor before closing the descriptor.
    file.applyUpdate("cancelled");
    fs.closeSync(file.fd);
  }
}
