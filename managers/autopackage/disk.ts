import fs from "node:fs";
import path from "node:path";

/** Returns the stats of `file`, or `undefined` if `stat` throws. The shell's `test` also treats errors as absence. */
export const tryStatFile = (file: string, stat = fs.statSync): fs.Stats | undefined => {
  try {
    return stat(file);
  } catch {
    return undefined;
  }
};

export function listEntryNames(directory: string): string[] {
  try {
    return fs.readdirSync(directory).sort();
  } catch {
    return [];
  }
}

/** Returns whether the file name `name` contains U+FFFD, which Node substitutes for bytes that are not valid UTF-8. */
export const hasNonUtf8Bytes = (name: string) => name.includes("\uFFFD");

export function listPackageFiles(directory: string): string[] {
  return listEntryNames(directory).flatMap((name) => (name.endsWith(".package") ? path.join(directory, name) : []));
}

/** Writes each `[name, content]` entry of `files` to `directory`/`name`, creating parent directories as needed. */
export function writeTree(directory: string, files: Iterable<[name: string, content: string | Buffer]>): void {
  fs.mkdirSync(directory, { recursive: true });
  for (const [name, content] of files) {
    fs.mkdirSync(path.dirname(path.join(directory, name)), { recursive: true });
    fs.writeFileSync(path.join(directory, name), content);
  }
}
