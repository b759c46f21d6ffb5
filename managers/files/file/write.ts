import { isUtf8 } from "node:buffer";
import fs from "node:fs";
import path from "node:path";
import {
  type Context,
  FitoutError,
  isWithin,
  listDirectory,
  lstat,
  type PrepareContext,
  toFsPath,
  type ReadContext,
  realPath,
  sha256File,
  stat,
  type StepResult,
  type Target,
} from "fitout/sdk";
import { selectChecksum, getOriginName, resolveOrigin } from "../shared/download.ts";
import { type FileItem, shouldRejectHtml } from "./index.ts";
import { renderTemplate, hasSecretPlaceholder } from "./template.ts";

type Item = FileItem<number>;

/** The maximum file size, in bytes, for which the plan shows a diff. */
const MAX_DIFF_BYTES = 2 ** 20;

/** Returns the relative paths of the files and symlinks below `root`, or `[""]` if `root` is not a directory. */
function listFiles(root: string): string[] {
  if (!stat(root)?.isDirectory()) return [""];
  return listDirectory(root).flatMap((entry) =>
    lstat(`${root}/${entry}`)?.isDirectory() ? listFiles(`${root}/${entry}`).map((name) => `${entry}/${name}`) : entry,
  );
}

/**
 * Copies `source` to `target` recursively. `fs.cp` is not used, because it fails on non-UTF-8 file names and clears the
 * setgid bit that a new directory inherits.
 */
async function copyTree(source: string, target: string): Promise<void> {
  const [from, to] = [toFsPath(source), toFsPath(target)];
  const stats = fs.lstatSync(from);
  if (stats.isSymbolicLink()) return fs.symlinkSync(fs.readlinkSync(from, "buffer"), to);
  if (stats.isFile()) return fs.promises.copyFile(from, to);
  if (!stats.isDirectory()) throw new FitoutError("ESOURCE", `cannot copy ${source}: not a file, symlink or directory`);
  fs.mkdirSync(to);
  for (const name of listDirectory(source)) await copyTree(`${source}/${name}`, `${target}/${name}`);
  fs.chmodSync(to, (stats.mode & 0o7777) | (fs.lstatSync(to).mode & 0o2000));
}

function readDiffText(file: string, { template, decompress }: Item, context: ReadContext): string | undefined {
  const stats = stat(file);
  if (decompress || !stats?.isFile() || stats.size > MAX_DIFF_BYTES) return undefined;
  const stored = fs.readFileSync(toFsPath(file));
  const bytes = template ? renderTemplate(stored, context) : stored;
  return isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : undefined;
}

export function listTargets(item: Item, context: ReadContext): Target[] {
  const target = context.resolve(item.target);
  if (item.source === undefined) {
    return [{ path: target, action: "replace", content: item.content, mode: item.mode }];
  }
  const source = context.resolve(item.source);
  // An earlier step may create `source`, so the type of `source` is inferred from the existing `target`.
  if (!stat(source) && stat(target)?.isDirectory()) return [{ path: target, action: "merge" }];
  return listFiles(source).map((name) => ({
    path: path.join(target, name),
    action: "replace",
    content: readDiffText(path.join(source, name), item, context),
    mode: item.mode,
  }));
}

function validateSource(source: string, item: Item, context: ReadContext): void {
  const stats = stat(source);
  if (!stats?.isFile() && !stats?.isDirectory()) {
    throw new FitoutError("ENOENT", `the source ${stats ? "is not a file or directory" : "does not exist"}: ${source}`);
  }
  const expected = selectChecksum(item, context);
  if (stats.isDirectory() && (expected || item.decompress)) {
    throw new FitoutError("ESOURCE", `"sha256" and "decompress" require a file, but ${source} is a directory`);
  }
  if (stats.isDirectory() && isWithin(realPath(context.resolve(item.target)), realPath(source))) {
    throw new FitoutError("EUNSAFE", `the target ${item.target} is, or is inside, its own source ${source}`, {
      hint: 'Choose another "target".',
    });
  }
  const actual = expected && sha256File(source);
  if (actual === expected) return;
  throw new FitoutError("ECHECKSUM", `${source} does not match its checksum`, {
    details: [`expected ${expected}, got ${actual}`],
    hint: 'If the file was replaced on purpose, update "sha256".',
  });
}

/** Writes `item` to a staging directory. Returns the staged path, or `undefined` if `item.content` is set. */
export async function stageFile(item: Item, context: PrepareContext): Promise<string | undefined> {
  if (item.content !== undefined) return undefined;
  const from = resolveOrigin(item, context, shouldRejectHtml(item), true);
  if (typeof from === "string") validateSource(from, item, context);
  const source = typeof from === "string" ? realPath(from) : (await context.download(from)).path;
  const staged = `${await context.files.stage(context.resolve(item.target))}/file`;
  if (item.decompress) await context.decompress(source, staged);
  else if (typeof from === "string") await copyTree(source, staged);
  // Stream the content, because a copy would inherit the mode of the cached file.
  else await fs.promises.writeFile(staged, fs.createReadStream(source));

  for (const file of listFiles(staged).map((name) => toFsPath(path.join(staged, name)))) {
    const stats = fs.lstatSync(file);
    if (!stats.isFile()) continue;
    let defaultMode = stats.mode & 0o777;
    if (item.template) {
      fs.chmodSync(file, 0o600);
      const template = fs.readFileSync(file);
      fs.writeFileSync(file, renderTemplate(template, context));
      if (hasSecretPlaceholder(template, context)) defaultMode &= 0o700;
    }
    fs.chmodSync(file, item.mode ?? defaultMode);
  }
  return staged;
}

export async function installFile(item: Item, context: Context<string | undefined>): Promise<StepResult> {
  const staged = context.prepared;
  const target = context.resolve(item.target);
  const isDirectory = staged !== undefined && fs.statSync(staged).isDirectory();
  if (!isDirectory && (item.target.endsWith("/") || stat(target)?.isDirectory())) {
    throw new FitoutError("ETARGET", `the target ${item.target} is a directory`, {
      hint: `Set "target" to the file path, such as "${path.join(item.target, getOriginName(item) || "name")}".`,
    });
  }
  if (staged !== undefined)
    return context.files.place(staged, target, { merge: isDirectory, exactModes: item.mode !== undefined });
  return { changed: await context.files.write(target, item.content!, { mode: item.mode }) };
}
