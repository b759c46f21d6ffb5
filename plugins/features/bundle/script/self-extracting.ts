// A self-extracting file is a shell script followed by its parts, which are gzipped tar archives. The second line of
// the script contains the SHA-256 digest of the rest of the file. That line also opens a brace group, so that a
// truncated script is a syntax error and executes no command.
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { readBlocks } from "../../../../core/util/file-system.ts";
import { readRange } from "../../../../core/util/read-range.ts";
import { realPath } from "../../../../core/util/real-path.ts";
import { replaceFile } from "../../../../core/storage/replace-file.ts";
import type { PackedEntry } from "./entries.ts";
import { type NodeOptions, createNodeSettings } from "./node-versions.ts";
import { collectNodeEntries } from "./runtime.ts";
import { openAnonymousTempFile } from "./temp-file.ts";
import { buildShellScript } from "./shell.ts";
import { generateTar } from "./tar.ts";

const FILE_HEADER = "#!/bin/sh\n{ _digest=";
/**
 * Returns the gzip compression level for `part`. Parts other than `fitout` use level 1, because Node.js is slow to
 * compress and downloads are already compressed.
 */
const getCompressionLevel = (part: string) => (part === "fitout" ? 4 : 1);
/** The number of input bytes per 76-character line of base64. */
const LINE_BYTES = 57;

export interface SelfExtractingOptions {
  /** The shell asset that defines `main`, which reads `settings` as shell variables. */
  launcher: "bundle.sh" | "program.sh";
  settings: Record<string, string>;
  parts: Record<string, PackedEntry[]>;
  node: NodeOptions;
  /** Whether to encode `parts` as base64. The output is one third larger, but can be pasted into a text editor. */
  base64?: boolean;
  signal?: AbortSignal;
}

async function* encodeBase64Lines(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const encodeChunk = (bytes: Buffer) => Buffer.from(bytes.toString("base64").replace(/.{1,76}/g, "$&\n"));
  let remainder = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = Buffer.concat([remainder, chunk]);
    const alignedLength = bytes.length - (bytes.length % LINE_BYTES);
    yield encodeChunk(bytes.subarray(0, alignedLength));
    remainder = bytes.subarray(alignedLength);
  }
  yield encodeChunk(remainder);
}

async function appendPart(
  payloadFd: number,
  entries: PackedEntry[],
  level: number,
  { base64, signal }: SelfExtractingOptions,
) {
  const hash = createHash("sha256");
  const start = fs.fstatSync(payloadFd).size;
  async function appendChunks(chunks: AsyncIterable<Buffer>) {
    for await (const chunk of base64 ? encodeBase64Lines(chunks) : chunks) {
      hash.update(chunk);
      fs.writeFileSync(payloadFd, chunk);
    }
  }
  await pipeline(generateTar(entries), createGzip({ level, chunkSize: 2 ** 18 }), appendChunks, { signal });
  return { start, size: fs.fstatSync(payloadFd).size - start, id: hash.digest("hex").slice(0, 12) };
}

/**
 * Yields the bytes of the self-extracting file that `options` specifies. The first chunk is yielded only after
 * every input has been read, because the file header contains the digest of the content.
 */
export async function* generateSelfExtractingFile(options: SelfExtractingOptions): AsyncGenerator<Buffer> {
  const node = createNodeSettings(options.node);
  const contents = options.node.embedded ? { ...options.parts, node: collectNodeEntries() } : options.parts;
  const payloadFd = openAnonymousTempFile();
  try {
    const parts = [];
    for (const [name, entries] of Object.entries(contents)) {
      parts.push({ name, ...(await appendPart(payloadFd, entries, getCompressionLevel(name), options)) });
    }
    const total = fs.fstatSync(payloadFd).size;
    const settings = {
      ...options.settings,
      ...node,
      decoder: options.base64 ? "base64" : "",
      parts: parts.map(({ name, start, size, id }) => [name, total - start, size, id].join(":")).join(" "),
    };
    const body = buildShellScript(settings, ["node.sh", "stub.sh", options.launcher]);
    const script = `# A self-extracting file made by fitout. Run it with: sh FILE\n${body}\nstart "$@"\nexit\n}\n`;
    const digest = createHash("sha256").update(options.base64 ? script.replace(/\n+/g, "\n") : script);
    for (const chunk of readBlocks(payloadFd)) digest.update(chunk);
    yield Buffer.from(`${FILE_HEADER}${digest.digest("hex")}\n${script}`);
    yield* readBlocks(payloadFd);
  } finally {
    fs.closeSync(payloadFd);
  }
}

/** Writes `bytes` to `target` atomically, with mode 755. */
export async function saveExecutable(target: string, bytes: AsyncIterable<Buffer>): Promise<void> {
  await replaceFile(realPath(path.resolve(target)), async (tempFile) => {
    for await (const chunk of bytes) fs.appendFileSync(tempFile, chunk, { mode: 0o755 });
  });
}

export const isSelfExtracting = (file: string) => readRange(file, 0, FILE_HEADER.length).toString() === FILE_HEADER;
