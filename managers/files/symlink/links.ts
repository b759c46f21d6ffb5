// Expands a `SymlinkItem` into a single symlink, or into one symlink per entry with `each: true`.
import fs from "node:fs";
import path from "node:path";
import {
  type Change,
  type Context,
  FitoutError,
  getGlobBase,
  isWithin,
  listDirectory,
  lstat,
  expandGlob,
  type Problem,
  type ReadContext,
  realPath,
  stat,
  type StepResult,
  type Target,
} from "fitout/sdk";
import type { Listing, SymlinkItem } from "./index.ts";
import { createLink, readMatchingLinkText } from "./link.ts";

/** A `Listing` in a receipt. If `recursive` is not set, `names` contains base names, even for a `**` glob. */
type StoredListing = Listing & { recursive?: boolean };

const isRecursiveGlob = (source: string) => source.split("/").includes("**");

/** Returns a `[path, name]` pair for each match of `source`. `name` is the symlink path relative to the target. */
async function listEntries(source: string, recursive: boolean, context: ReadContext): Promise<[string, string][]> {
  const directory = context.resolve(source);
  const files = stat(directory)?.isDirectory()
    ? listDirectory(directory).map((name) => path.join(directory, name))
    : await expandGlob(source, context.resolve);
  const base = context.resolve(getGlobBase(source));
  const leaves = new Set(isRecursiveGlob(source) ? files.filter((file) => !lstat(file)?.isDirectory()) : files);
  // A glob can match files below a symlinked directory. Only the directory itself is linked.
  const isBelowLeaf = (file: string): boolean =>
    file !== path.dirname(file) && (leaves.has(path.dirname(file)) || isBelowLeaf(path.dirname(file)));
  return (
    [...leaves]
      .filter((file) => !isBelowLeaf(file))
      .sort()
      .map((file): [string, string] => [file, recursive ? path.relative(base, file) : path.basename(file)])
      // A link to `.git` would turn the target, often the home directory, into a working tree.
      .filter(([, name]) => !name.split(path.sep).includes(".git"))
  );
}

async function expandLinks(item: SymlinkItem, context: ReadContext): Promise<SymlinkItem[]> {
  const { source } = item;
  if (!item.each) return [{ ...item, source }];
  const directory = context.resolve(item.target);
  const entries = await listEntries(source, isRecursiveGlob(source), context);
  return entries.map(([file, name]) => ({ ...item, source: file, target: path.join(directory, name) }));
}

/** Returns the topmost parent of `target` below `directory` that is a symlink to the matching parent of `source`. */
function findLinkedParent({ source, target }: SymlinkItem, directory: string): string | undefined {
  const parents = { source: path.dirname(source), target: path.dirname(target) };
  if (isWithin(directory, parents.target)) return undefined;
  const isLinked = lstat(parents.target)?.isSymbolicLink() && realPath(parents.target) === realPath(parents.source);
  return findLinkedParent(parents, directory) ?? (isLinked ? parents.target : undefined);
}

export async function areLinksUnchanged(item: SymlinkItem, context: ReadContext): Promise<boolean> {
  const links = await expandLinks(item, context);
  return links.length > 0 && links.every((linkItem) => readMatchingLinkText(linkItem, context) !== undefined);
}

/** The maximum file size, in bytes, for which the plan shows a diff. */
const MAX_DIFF_BYTES = 2 ** 20;

/** Returns the content of `source` if the symlink would replace a file with different content. */
function readReplacementText({ source, target }: SymlinkItem, context: ReadContext): string | undefined {
  const paths = [source, target].map((file) => context.resolve(file));
  if (!paths.map((file) => stat(file)).every((stats) => stats?.isFile() && stats.size <= MAX_DIFF_BYTES))
    return undefined;
  try {
    const [sourceText, targetText] = paths.map((file) => fs.readFileSync(file, "utf8"));
    return sourceText === targetText ? undefined : sourceText;
  } catch {
    // An unreadable file is still listed as replaced, without a diff.
    return undefined;
  }
}

export async function listTargets(item: SymlinkItem, context: ReadContext): Promise<Target[]> {
  const links = (await expandLinks(item, context)).filter(
    (linkItem) => readMatchingLinkText(linkItem, context) === undefined,
  );
  return links.map((entry) => ({
    path: entry.target,
    action: "replace",
    isLink: true,
    content: readReplacementText(entry, context),
  }));
}

function listLinkNames(links: SymlinkItem[], directory: string): string[] {
  const sources = new Map<string, string>();
  for (const { source, target } of links) {
    const otherSource = sources.get(path.relative(directory, target));
    if (otherSource) throw new FitoutError("ETARGET", `${otherSource} and ${source} would both be linked at ${target}`);
    sources.set(path.relative(directory, target), source);
  }
  return [...sources.keys()];
}

export async function installLinks(item: SymlinkItem, context: Context<undefined, StoredListing>): Promise<StepResult> {
  const links = await expandLinks(item, context);
  if (item.each) {
    const [source, target] = [item.source, context.resolve(item.target)];
    if (links.length === 0 && !stat(context.resolve(source))) {
      throw new FitoutError("ENOENT", `"source" matches no file: ${context.resolve(source)}`, {
        hint: 'As in a shell, * does not match a leading dot. Set "source" to the directory to link all its entries.',
      });
    }
    const key = `${context.resolve(source)}\0${target}`;
    const after = {
      source,
      target,
      names: listLinkNames(links, target),
      ...(isRecursiveGlob(source) && { recursive: true }),
    };
    context.record({ key, label: `the links in ${target}`, after });
    // Remove `linkedParents`, because a symlink created inside a symlinked parent would overwrite the source file.
    const linkedParents = new Set(links.flatMap((linkItem) => findLinkedParent(linkItem, target) ?? []));
    for (const parent of linkedParents) await context.files.remove(parent);
  }
  let changed = false;
  for (const linkItem of links) if (await createLink(linkItem, context)) changed = true;
  return { changed };
}

/** Returns a problem for each new entry of `source`. A deleted entry is already reported as a broken symlink. */
export async function checkLinks(changes: Change<StoredListing>[], context: ReadContext): Promise<Problem[]> {
  const problems: Problem[] = [];
  for (const { source, target, names, recursive = false } of changes.map(({ after }) => after)) {
    const recordedNames = new Set(names);
    const currentNames = (await listEntries(source, recursive, context)).map(([, name]) => name);
    for (const name of currentNames)
      if (!recordedNames.has(name)) problems.push({ kind: "missing", subject: `${target}/${name}` });
  }
  return problems;
}
