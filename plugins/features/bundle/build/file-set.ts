import fs from "node:fs";
import { isBuiltin } from "node:module";
import path from "node:path";
import { isWithin } from "../../../../core/util/file-system.ts";
import { readTextFile } from "../../../../core/util/json-file.ts";
import { findFile, isDirectory, isPathSpecifier } from "../../../../core/loader/resolve.ts";
import type { Workspace } from "../../../../sdk/contract/c9.ts";
import { type PackedEntry, collectEntries } from "../script/entries.ts";
import { createIgnoreMatcher, type ExclusionReason } from "./ignore-rules.ts";
import { isSecret } from "./secrets.ts";

const IMPORT_PATTERN = /\b(?:from|import|require)\s*\(?\s*["']([^"'\n]+)["']/g;
const SCRIPT_EXTENSION = /\.[cm]?[jt]s$/;

export const parsePackageName = (specifier: string) => /^(@[^/]+\/)?[^/]*/.exec(specifier)![0];

/**
 * A set of files to bundle, inside or outside `baseDirectory`. The bundle preserves the relative paths between
 * the files. All stored paths are absolute, with symbolic links resolved.
 */
export class FileSet {
  readonly excluded = new Map<string, ExclusionReason>();
  /** Credential files that were passed to `addPath` explicitly, and are therefore included. */
  readonly explicitSecrets = new Set<string>();
  readonly #c9: Workspace;
  readonly #entries = new Map<string, PackedEntry>();
  readonly #visited = new Set<string>();
  readonly #baseDirectory: string;
  readonly #isExcluded: (file: string, stats: fs.Stats) => boolean;

  /** `isExcluded` selects paths inside an added directory to skip silently, regardless of the ignore files. */
  constructor(c9: Workspace, baseDirectory: string, isExcluded: (file: string, stats: fs.Stats) => boolean) {
    this.#c9 = c9;
    this.#baseDirectory = baseDirectory;
    this.#isExcluded = isExcluded;
  }

  /** Adds the file or directory `inputPath`, skipping the ignored paths inside a directory. */
  addPath(inputPath: string): void {
    const start = this.#addSymlinksInPath(inputPath);
    if (!start || this.#entries.has(start)) return;
    const getExclusionReason = isDirectory(start) ? createIgnoreMatcher(start, this.#c9) : undefined;
    if (fs.statSync(start).isFile() && isSecret(start)) this.explicitSecrets.add(start);
    this.#addDirectoryTree(start, (file, stats) => {
      if (this.#isExcluded(file, stats)) return false;
      const reason = getExclusionReason!(file, stats);
      if (reason) this.excluded.set(file, reason);
      return !reason;
    });
  }

  /** Adds the module `file` and, recursively, every module that `file` imports with a string literal specifier. */
  addModule(file: string): void {
    this.addPath(file);
    if (!SCRIPT_EXTENSION.test(file) || !this.#markVisited(file)) return;
    const directory = path.dirname(file);
    for (const [, specifier = ""] of readTextFile(file).matchAll(IMPORT_PATTERN)) {
      if (!isPathSpecifier(specifier)) {
        if (!isBuiltin(specifier)) this.#addPackageByName(parsePackageName(specifier), directory);
      } else if (!path.isAbsolute(specifier)) {
        const imported = findFile(path.resolve(directory, specifier));
        if (imported) this.addModule(imported);
      }
    }
  }

  /** Resolves the package `name` from `startDirectory` like Node.js, and adds the package and its dependencies. */
  #addPackageByName(name: string, startDirectory: string): void {
    if (name === "fitout") return;
    for (let directory = startDirectory; ; directory = path.dirname(directory)) {
      const candidate = path.join(directory, "node_modules", name);
      if (isDirectory(candidate)) return this.addPackage(candidate);
      if (directory === path.dirname(directory)) return;
    }
  }

  addPackage(inputPath: string): void {
    const directory = this.#addSymlinksInPath(inputPath);
    if (!directory || !this.#markVisited(directory)) return;
    const dependencies = path.join(directory, "node_modules");
    // A package outside node_modules is a symlinked working copy, so the package's ignore files apply.
    if (!directory.split(path.sep).includes("node_modules")) this.addPath(directory);
    else this.#addDirectoryTree(directory, (file) => file !== dependencies);
    const file = path.join(directory, "package.json");
    const manifest = (fs.existsSync(file) ? JSON.parse(readTextFile(file)) : {}) as Record<string, object | undefined>;
    const names = Object.keys({
      ...manifest.dependencies,
      ...manifest.optionalDependencies,
      ...manifest.peerDependencies,
    });
    for (const name of names) this.#addPackageByName(name, directory);
  }

  removePath(file: string): void {
    this.#entries.delete(file);
  }

  hasPath(file: string): boolean {
    return this.#entries.has(file);
  }

  /** Returns the closest common ancestor of `#baseDirectory` and all entries. */
  getRoot(): string {
    let root = this.#baseDirectory;
    for (const file of this.#entries.keys()) while (!isWithin(file, root)) root = path.dirname(root);
    // Node.js resolves packages only inside a node_modules directory, so the root must be above that directory.
    return root === this.#baseDirectory ? root : root.replace(/\/node_modules(\/@[^/]+)?$/, "");
  }

  /** Returns the targets of the set's symbolic links that exist on this machine but are not in the set. */
  listExternalLinkTargets(): string[] {
    return [...this.#entries].flatMap(([file, entry]) =>
      entry.type === "link" && fs.existsSync(file) && !this.hasPath(fs.realpathSync(file))
        ? path.resolve(path.dirname(file), entry.to)
        : [],
    );
  }

  toEntries(prefix: string): PackedEntry[] {
    const root = this.getRoot();
    return [...this.#entries].map(([file, entry]) => {
      const name = path.join(prefix, path.relative(root, file));
      const wouldBreak = entry.type === "link" && path.isAbsolute(entry.to) && isWithin(entry.to, this.#baseDirectory);
      if (!wouldBreak) return { ...entry, name };
      return { ...entry, name, to: path.relative(path.dirname(file), entry.to) || "." };
    });
  }

  #markVisited(file: string): boolean {
    const isFirst = !this.#visited.has(file);
    this.#visited.add(file);
    return isFirst;
  }

  #addDirectoryTree(start: string, accept: (file: string, stats: fs.Stats) => boolean): void {
    for (const entry of collectEntries(start, start, { accept })) this.#entries.set(entry.name, entry);
  }

  /**
   * Adds each symbolic link among the components of `inputPath`, and returns the real path of `inputPath`. Returns
   * `undefined` if an absolute link points outside `#baseDirectory`, because such a link refers to the target machine.
   */
  #addSymlinksInPath(inputPath: string): string | undefined {
    let current: string = path.sep;
    for (const segment of inputPath.split(path.sep)) {
      const next = path.join(current, segment);
      const linkTarget = fs.lstatSync(next).isSymbolicLink() ? fs.readlinkSync(next) : undefined;
      if (linkTarget === undefined) {
        current = next;
        continue;
      }
      const resolvedPath = fs.realpathSync(next);
      const isLocal = !path.isAbsolute(linkTarget) || isWithin(resolvedPath, this.#baseDirectory);
      this.#entries.set(next, {
        name: next,
        type: "link",
        to: isLocal ? path.relative(current, resolvedPath) || "." : linkTarget,
      });
      if (!isLocal) return undefined;
      current = resolvedPath;
    }
    return current;
  }
}
