import fs from "node:fs";
import path from "node:path";
import { listEntryNames, tryStatFile } from "../disk.ts";
import { copyFileOrSymlink, type ChangeOptions, type ScriptChanges } from "./changes.ts";
import type { ShellCalls } from "./channel.ts";

const FLAGS = ["--silent", "--nobackup", "--nolog", "--noprogressbar", "--session", "--executable"];

function parseArguments(args: string[]): { operands: string[]; options: ChangeOptions; executable: boolean } {
  const operands = args.filter((arg) => !FLAGS.includes(arg));
  if (operands.includes("")) throw new Error(`path argument ${operands.indexOf("") + 1} is an empty string`);
  return {
    operands,
    options: { log: !args.includes("--nolog") && !args.includes("--session") },
    executable: args.includes("--executable"),
  };
}

const createCopyCallback = (source: string, stats: fs.Stats, executable: boolean) => (target: string) => {
  copyFileOrSymlink(source, target, stats);
  if (executable && stats.isFile()) fs.chmodSync(target, (stats.mode & 0o777) | 0o755);
};

/** Yields `[name, path, stats]` for each file at or under `source`. Dangling and circular symlinks are not followed. */
function* walkFiles(source: string, name: string, ancestors: string[] = []): Generator<[string, string, fs.Stats]> {
  const stats = tryStatFile(source);
  const realPath = stats?.isDirectory() ? fs.realpathSync(source) : undefined;
  if (!stats || (realPath && ancestors.includes(realPath))) yield [name, source, fs.lstatSync(source)];
  else if (stats.isFile()) yield [name, source, stats];
  else if (!realPath) throw new Error(`${source} is not a regular file`);
  else {
    for (const child of fs.readdirSync(source)) {
      yield* walkFiles(path.join(source, child), path.join(name, child), [...ancestors, realPath]);
    }
  }
}

function isEmptyDirectoryTree(directory: string): boolean {
  const isDirectory = tryStatFile(directory, fs.lstatSync)?.isDirectory() ?? false;
  return isDirectory && fs.readdirSync(directory).every((name) => isEmptyDirectoryTree(path.join(directory, name)));
}

/**
 * Returns the call handlers that modify files through `changes`. If a handler throws, the shell call returns status 1
 * and prints the error message to stderr.
 */
export function createFileCalls(changes: ScriptChanges): ShellCalls {
  async function moveFile(source: string, target: string) {
    await changes.installFile(target, (staged) => copyFileOrSymlink(source, staged), { log: false });
    await changes.removePath(source);
  }

  return {
    async copyFiles(args, resolve) {
      const { operands, options, executable } = parseArguments(args);
      if (operands.length < 2)
        throw new Error(`expected at least 2 arguments (SOURCE... DIRECTORY), got ${operands.length}`);
      const directory = resolve(operands.pop()!);
      if (tryStatFile(directory)?.isDirectory() === false) throw new Error(`${directory} is not a directory`);
      const entries = new Map<string, (target: string) => void>();
      for (const operand of operands) {
        const source = resolve(operand);
        if (!tryStatFile(source, fs.lstatSync)) throw new Error(`${operand} does not exist`);
        const name = path.basename(operand) === "." ? "" : path.basename(source);
        for (const [target, file, stats] of walkFiles(source, name)) {
          entries.set(target, createCopyCallback(file, stats, executable));
        }
      }
      await (entries.size > 0
        ? changes.installFiles(directory, entries, options)
        : changes.createDirectory(directory, options));
    },

    async copyFile(args, resolve) {
      const { operands, options, executable } = parseArguments(args);
      if (operands.length !== 2) throw new Error(`expected 2 arguments (SOURCE DESTINATION), got ${operands.length}`);
      const [source, target] = operands.map(resolve) as [string, string];
      const stats = tryStatFile(source);
      if (!stats?.isFile()) throw new Error(`${operands[0]} ${stats ? "is not a regular file" : "does not exist"}`);
      if (operands[1]!.endsWith("/") || tryStatFile(target)?.isDirectory())
        throw new Error(`${operands[1]} is a directory`);
      await changes.installFile(target, createCopyCallback(source, stats, executable), options);
    },

    async linkFile(args, resolve) {
      const { operands, options } = parseArguments(args);
      if (operands.length !== 2) throw new Error(`expected 2 arguments (TARGET LINK_PATH), got ${operands.length}`);
      const [linkTarget, name] = operands as [string, string];
      // If `name` is a directory, create the symlink inside that directory, as `ln` does.
      const link = tryStatFile(resolve(name), fs.lstatSync)?.isDirectory()
        ? path.join(name, path.basename(linkTarget))
        : name;
      await changes.installFile(resolve(link), (staged) => fs.symlinkSync(linkTarget, staged), options);
    },

    async mkdirs(args, resolve) {
      const { operands, options } = parseArguments(args);
      if (!operands[0]) throw new Error("the DIRECTORY argument is missing");
      await changes.createDirectory(resolve(operands[0]), options);
    },

    /** Overwrites `file` with a copy of the file at the path `content`, and preserves the mode of `file`. */
    async rewriteFile([file = "", content = ""], resolve) {
      const target = fs.realpathSync(resolve(file));
      await changes.installFile(target, (staged) => {
        fs.copyFileSync(resolve(content), staged);
        fs.chmodSync(staged, fs.statSync(target).mode);
      });
    },

    claimPaths: (files, resolve) => files.filter(Boolean).forEach((file) => changes.claimPath(resolve(file))),
    protectPath: ([file = ""], resolve) => changes.protectPath(resolve(file)),
    async protectFromRemoval(args, resolve) {
      for (const file of args.filter((arg) => /^[^-]/.test(arg))) await changes.backUpBeforeRemoval(resolve(file));
    },
    recoverFile: async ([file], resolve) => void (file && (await changes.restoreOriginalFile(resolve(file)))),

    async removeFile(files, resolve) {
      for (const file of files.filter(Boolean).map(resolve)) {
        if (tryStatFile(file, fs.lstatSync)?.isDirectory() === false) await changes.removePath(file);
      }
    },

    async removeDir([name], resolve) {
      if (!name || !isEmptyDirectoryTree(resolve(name))) return;
      await changes.removePath(resolve(name));
      // Remove only the empty ancestors that appear in `name`, so that the working directory is never removed.
      for (let parent = path.dirname(name); !/^[./]*$/.test(parent); parent = path.dirname(parent)) {
        if (listEntryNames(resolve(parent)).length > 0 || !isEmptyDirectoryTree(resolve(parent))) break;
        await changes.removePath(resolve(parent));
      }
    },

    isDirectoryEmpty: ([name = "", depth], resolve) =>
      !tryStatFile(resolve(name)) ||
      (depth === "top"
        ? fs.readdirSync(resolve(name)).length === 0
        : isEmptyDirectoryTree(fs.realpathSync(resolve(name)))),

    /** Renames the file `name` to `name`.apkgsave, after incrementing the numeric suffix of each existing backup. */
    async archiveFile([name = ""], resolve) {
      const file = resolve(name);
      const getBackupPath = (index: number) => `${file}.apkgsave${index > 0 ? `.${index}` : ""}`;
      let freeIndex = 0;
      while (tryStatFile(getBackupPath(freeIndex), fs.lstatSync)) freeIndex++;
      for (; freeIndex > 0; freeIndex--) await moveFile(getBackupPath(freeIndex - 1), getBackupPath(freeIndex));
      await moveFile(file, getBackupPath(0));
    },
  };
}
