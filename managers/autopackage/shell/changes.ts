import fs from "node:fs";
import path from "node:path";
import { type Files, isRoot, isWithin } from "fitout/sdk";
import { tryStatFile } from "../disk.ts";

export interface ChangeOptions {
  /** If `log` is `false`, the change is not recorded in the receipt, and an uninstall does not revert the change. */
  log?: boolean;
}

/** Copies `source` to `target` without following a symlink, and preserves a regular file's timestamps. */
export function copyFileOrSymlink(source: string, target: string, stats = fs.lstatSync(source)): void {
  if (stats.isSymbolicLink()) return fs.symlinkSync(fs.readlinkSync(source), target);
  fs.copyFileSync(source, target, fs.constants.COPYFILE_FICLONE);
  fs.utimesSync(target, stats.atime, stats.mtime);
}

/** Returns whether `existing` is a file or symlink and its content differs from the content of `staged`. */
function hasDifferentContent(existing: string, staged: string): boolean {
  function readContent(file: string): Buffer | undefined {
    const stats = tryStatFile(file, fs.lstatSync);
    if (stats?.isSymbolicLink()) return fs.readlinkSync(file, "buffer");
    return stats?.isFile() ? fs.readFileSync(file) : undefined;
  }
  return readContent(existing)?.equals(readContent(staged)!) === false;
}

/**
 * Applies the file changes of one script through `journal`. Changes inside `tempDirectory` bypass the journal. During
 * a build, `journal` is `undefined` and all changes are written directly to the file system.
 */
export class ScriptChanges {
  readonly #installed = new Set<string>();
  readonly #claimed = new Set<string>();
  readonly #startTimeMs: number;
  readonly #journal: Files | undefined;
  readonly #tempDirectory: string;
  readonly #isTracking: boolean;

  /** Pass `isTracking: false` during an uninstall, because no receipt exists in which to record changes. */
  constructor(journal: Files | undefined, tempDirectory: string, isTracking = true) {
    this.#journal = journal;
    this.#tempDirectory = tempDirectory;
    this.#isTracking = isTracking;
    // File timestamps use a coarser clock than `Date`, so the start time is read from a new directory.
    this.#startTimeMs = fs.statSync(fs.mkdtempSync(path.join(tempDirectory, "began-"))).birthtimeMs;
  }

  #selectJournal(file: string): Files | undefined {
    return isWithin(file, this.#tempDirectory) ? undefined : this.#journal;
  }

  /** Installs files under `directory`. `entries` maps each relative path to a callback that creates the file. */
  async installFiles(
    directory: string,
    entries: Map<string, (file: string) => void>,
    options: ChangeOptions = {},
  ): Promise<void> {
    const targets = [...entries.keys()].map((name) => path.join(directory, name));
    const conflictingDirectory = targets.find((target) => tryStatFile(target, fs.lstatSync)?.isDirectory());
    if (conflictingDirectory) throw new Error(`the destination ${conflictingDirectory} is a directory`);
    if (targets.length === 0) return;
    const journal = this.#selectJournal(directory);
    const stagingDirectory =
      (await journal?.stage(directory)) ?? fs.mkdtempSync(path.join(this.#tempDirectory, "stage-"));
    const staged = path.join(stagingDirectory, "tree");
    for (const [name, createFile] of entries) {
      fs.mkdirSync(path.dirname(path.join(staged, name)), { recursive: true, mode: 0o755 });
      createFile(path.join(staged, name));
    }
    if (!journal) return fs.cpSync(staged, directory, { recursive: true, verbatimSymlinks: true });

    const track = this.#isTracking && options.log !== false;
    if (options.log === false) {
      // With `log: false`, no receipt records the overwritten files, so back up those files to the `kept/` directory.
      const isOverwritten = (name: string) => {
        const target = path.join(directory, name);
        return !this.#installed.has(target) && hasDifferentContent(target, path.join(staged, name));
      };
      await journal.setAside([...entries.keys()].filter(isOverwritten).map((name) => path.join(directory, name)));
    }
    await journal.place(staged, directory, { merge: true, followLinks: true, track });
    if (track) for (const target of targets) this.#installed.add(target);
  }

  installFile(target: string, createFile: (file: string) => void, options?: ChangeOptions): Promise<void> {
    return this.installFiles(path.dirname(target), new Map([[path.basename(target), createFile]]), options);
  }

  async createDirectory(directory: string, { log = true }: ChangeOptions = {}): Promise<void> {
    const existing = tryStatFile(directory);
    if (existing?.isDirectory() === false) throw new Error(`${directory} is not a directory`);
    const journal = this.#selectJournal(directory);
    if (journal && log && this.#isTracking) return void (await journal.mkdir(directory));
    if (existing) return;
    let topmostMissing = directory;
    while (!tryStatFile(path.dirname(topmostMissing))) topmostMissing = path.dirname(topmostMissing);
    await journal?.protect(topmostMissing);
    fs.mkdirSync(directory, { recursive: true });
  }

  async removePath(file: string): Promise<void> {
    const journal = this.#selectJournal(file);
    if (!journal) fs.rmSync(file, { recursive: true, force: true });
    else if (this.#installed.delete(file)) await journal.release(file);
    if (journal && tryStatFile(file, fs.lstatSync)) await journal.remove(file, { track: this.#isTracking });
  }

  /** Restores the content that `file` had before the package overwrote `file`. */
  async restoreOriginalFile(file: string): Promise<void> {
    this.#installed.delete(file);
    await this.#selectJournal(file)?.release(file);
  }

  /** Backs up `file` for a rollback. Call this method before an external program modifies `file`. */
  async protectPath(file: string): Promise<void> {
    await this.#selectJournal(file)?.protect(file);
  }

  /** Backs up `file` for a rollback. Call this method before an external program deletes `file`. */
  async backUpBeforeRemoval(file: string): Promise<void> {
    const journal = this.#selectJournal(file);
    const stats = journal && tryStatFile(file, fs.lstatSync);
    if (stats?.isSymbolicLink())
      await this.installFile(file, (staged) => copyFileOrSymlink(file, staged), { log: false });
    else if (stats) await journal.protect(file, { hardLinks: true });
  }

  /**
   * Marks `file` as owned by the package. Scripts use this for files that are created without the shell API. `file`
   * does not have to exist.
   */
  claimPath(file: string): void {
    if (this.#isTracking && this.#selectJournal(file)) this.#claimed.add(file);
  }

  /** Records the paths passed to `claimPath` in the journal. Call this method after the script has exited. */
  async journalClaimedPaths(): Promise<void> {
    // In lexicographic order, each directory precedes its descendants.
    for (const file of [...this.#claimed].filter((claimed) => !this.#installed.has(claimed)).sort()) {
      const stats = tryStatFile(file, fs.lstatSync);
      const isNew = stats !== undefined && stats.birthtimeMs >= this.#startTimeMs;
      if (stats?.isFile() || stats?.isSymbolicLink()) await this.#journalExistingFile(file, stats, isNew);
      else if (stats?.isDirectory() && isNew) await this.#journalExistingDirectory(file);
    }
  }

  /** Records `file` in the journal. If `isNew` is true, deletes `file` first, so that the journal creates no backup. */
  #journalExistingFile(file: string, stats: fs.Stats, isNew: boolean): Promise<void> {
    return this.installFile(file, (staged) => {
      copyFileOrSymlink(file, staged, stats);
      if (isRoot()) fs.lchownSync(staged, stats.uid, stats.gid);
      if (stats.isFile()) fs.chmodSync(staged, stats.mode);
      if (isNew) fs.unlinkSync(file);
    });
  }

  async #journalExistingDirectory(directory: string): Promise<void> {
    const backupPath = path.join(await this.#journal!.stage(path.dirname(directory)), "aside");
    fs.renameSync(directory, backupPath);
    try {
      await this.#journal!.mkdir(directory);
    } finally {
      fs.renameSync(backupPath, directory);
    }
  }
}
