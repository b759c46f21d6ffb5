import type fs from "node:fs";
import { toFsPath } from "../../../../core/util/surrogate-escape.ts";
import { sha256, sha256File } from "../../../../core/util/digest.ts";
import { listDirectory, lstat, readLink, stat } from "../../../../core/util/file-system.ts";
import type { InputOptions } from "../../../../sdk/contract/state.ts";
import type { Input } from "./receipt.ts";

/** Files above this size are compared by size and mtime, because hashing costs more than a redundant task run. */
const MAX_HASHED_BYTES = 16 * 2 ** 20;
const IGNORED_DIRECTORIES = new Set([".git", "node_modules"]);
/** The SHA-256 digest of the empty string, which is the serialization of an empty directory. */
const EMPTY_DIRECTORY_DIGEST = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

type InputRef = Omit<Input, "stamp" | "digest">;

/** Serializes the input at `path`. Receipts store the result, so the format must be stable across releases. */
function serializeInput(
  { path, exclude, tracksLinks, isCopied }: InputRef,
  serializeFile: (file: string, stats: fs.Stats) => string,
): string {
  const excluded = exclude === undefined ? undefined : new RegExp(exclude);
  function visitPath(file: string, stats: fs.Stats | undefined): string {
    if (stats?.isFile()) return serializeFile(file, stats);
    if (stats?.isSymbolicLink() && (tracksLinks || isCopied)) {
      const target = tracksLinks ? stat(file) : undefined;
      return `${readLink(file)}\0${target?.isFile() ? serializeFile(file, target) : ""}`;
    }
    if (!stats?.isDirectory()) return "";
    const names = listDirectory(file).filter((name) => isCopied || !IGNORED_DIRECTORIES.has(name));
    const entries = names.sort().flatMap((name) => {
      const [child, childStats] = [`${file}/${name}`, lstat(`${file}/${name}`)];
      if (excluded?.test(child.slice(path.length + 1) + (childStats?.isDirectory() ? "/" : ""))) return [];
      const description = visitPath(child, childStats);
      // A directory that contains only excluded files is ignored too.
      return excluded && description === EMPTY_DIRECTORY_DIGEST ? [] : `${name}\0${description}`;
    });
    return sha256(entries.join("\0"));
  }
  return visitPath(path, stat(path));
}

const computeFingerprint = (input: InputRef) =>
  serializeInput(input, (_, { size, mtimeMs, ctimeMs }) => `${size}:${mtimeMs}:${ctimeMs}`);

const computeDigest = (input: InputRef) =>
  serializeInput(input, (file, { size, mtimeMs, mode }) => {
    const content = size > MAX_HASHED_BYTES ? `${size}:${mtimeMs}` : sha256File(toFsPath(file));
    return input.isCopied ? `${content}:${mode & 0o777}` : content;
  });

export function readInput(path: string, { exclude, ...options }: InputOptions = {}): Input {
  const input = { ...options, path, ...(exclude && { exclude: exclude.source }) };
  return { ...input, stamp: computeFingerprint(input), digest: computeDigest(input) };
}

export function hasChanged(input: Input): boolean {
  const fingerprint = computeFingerprint(input);
  if (fingerprint === input.stamp) return false;
  return fingerprint === "" ? input.tracksRemoval === true : computeDigest(input) !== input.digest;
}

/** Returns whether the fingerprint of `input` is unchanged. Unlike `hasChanged`, this also detects reverted edits. */
export function isUntouched(input: Input): boolean {
  return computeFingerprint(input) === input.stamp;
}
