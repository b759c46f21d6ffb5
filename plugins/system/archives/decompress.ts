import type { Writable } from "node:stream";
import { getErrorCode, FitoutError } from "../../../core/util/errors.ts";
import type { Environment } from "../../../sdk/contract/c9.ts";
import { createCorruptArchiveError, createTruncatedError } from "./errors.ts";
import { gunzipStream } from "./gzip.ts";

type Chunks = AsyncIterable<Buffer>;
type Command = [tool: string, ...args: string[]];
/** The decompressor: "gzip" for zlib, or an external command. */
export type Compression = "gzip" | Command;

const SIGNATURES: [Compression, RegExp][] = [
  ["gzip", /^1f8b/],
  [["xz", "-dc"], /^fd377a585a00/],
  [["xz", "-dc", "--format=lzma"], /^5d0000/],
  [["bzip2", "-dc"], /^425a683[1-9]/],
  [["lzip", "-dc"], /^4c5a4950/],
  [["lzop", "-dc"], /^894c5a4f/],
  [["lz4", "-dc"], /^04224d18/],
  // The .Z format of compress(1).
  [["gzip", "-dc"], /^1f9d/],
  // pzstd starts with a skippable frame.
  [["zstd", "-dc"], /^(28b52ffd|5.2a4d18)/],
];

export function detectCompression(head: Buffer): Compression | undefined {
  const magicHex = head.toString("hex", 0, 6);
  return SIGNATURES.find(([, signature]) => signature.test(magicHex))?.[0];
}

/** Copies `input` to `stream` until `input` ends or `stream` closes. Passes an error from `input` to `onError`. */
function pipeInput(input: Chunks | Buffer[], stream: Writable, onError: (error: Error) => void): void {
  async function copyChunks() {
    let pendingWrite: Promise<void> | undefined;
    for await (const chunk of input) {
      await pendingWrite;
      if (stream.destroyed) return;
      pendingWrite = new Promise((resolve) => stream.write(chunk, () => resolve()));
    }
    stream.end();
  }
  copyChunks().catch(onError);
}

export async function* pipeThroughCommand(
  input: Chunks | Buffer[],
  [tool, ...args]: Command,
  env: Environment,
): Chunks {
  const { execa } = await import("execa");
  const child = execa(tool, args, {
    env: { PATH: env.PATH, LC_ALL: "C" },
    extendEnv: false,
    // Use a separate process group, so that `tool` does not receive SIGINT from Ctrl-C, which would be reported as a
    // corrupt archive. `tool` exits when its stdin reaches EOF.
    detached: true,
    buffer: { stdout: false },
    reject: false,
  });
  if (child.pid === undefined) {
    const { cause } = await child;
    if (getErrorCode(cause) !== "ENOENT") throw cause;
    throw new FitoutError("EARCHIVE", `the archive is compressed with ${tool}, which is not installed`, {
      hint: `Install ${tool === "xz" ? "xz (xz-utils on Debian)" : tool} first, for example in an earlier task.`,
    });
  }
  let inputError: Error | undefined;
  pipeInput(input, child.stdin, (error) => {
    inputError = error;
    child.kill("SIGKILL");
  });
  try {
    yield* child.stdout as Chunks;
    await child;
  } finally {
    child.kill("SIGKILL");
    await child;
  }
  if (inputError) throw inputError;
  const { exitCode, stderr } = await child;
  if (exitCode === 0) return;
  const errorLine = stderr.trim().split("\n")[0]!;
  if (/unexpected|premature/i.test(stderr)) throw createTruncatedError();
  throw createCorruptArchiveError(errorLine || `${tool} ended with ${child.signalCode ?? `status ${child.exitCode}`}`);
}

export function decompressStream(input: Chunks, compression: Compression, env: Environment): Chunks {
  return compression === "gzip" ? gunzipStream(input) : pipeThroughCommand(input, compression, env);
}
