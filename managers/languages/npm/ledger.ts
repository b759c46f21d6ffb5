// npm cannot revert an install exactly, so each project has a ledger file in the state directory. The ledger records
// the paths and package versions that install steps replaced.
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { FitoutError, pathExists, listDirectory, type ReadContext, realPath, stat } from "fitout/sdk";
import { z } from "zod";
import { readJson } from "../shared/node-modules.ts";
import type { NpmContext } from "./check.ts";
import { cloneTree } from "./clone.ts";
import { ContentIndex } from "./contents.ts";
import { PROJECT_FILES } from "./project.ts";
import type { ScriptedPackage } from "./script-policy.ts";
import { getStatePaths } from "./state-files.ts";

const ledgerSchema = z.object({
  format: z.literal(1),
  /**
   * The packages that fitout added or changed. `declared` is the specifier that fitout wrote to package.json, and `was`
   * holds the user's previous specifier and version.
   */
  packages: z.record(
    z.string(),
    z.object({
      declared: z.string(),
      was: z.object({ declared: z.string(), version: z.string().optional() }).optional(),
    }),
  ),
  /** The changed paths, in order of first change. A path's backup file is named after its index in this array. */
  touched: z.array(z.object({ location: z.string(), existed: z.boolean(), container: z.boolean() })),
  /** The installed packages whose install scripts were not allowed to run. */
  blocked: z
    .array(
      z.object({
        location: z.string(),
        name: z.string(),
        version: z.string().optional(),
        source: z.string().optional(),
      }),
    )
    .default([]),
  /** The digest of the project files after fitout's last change. An external edit unsets this field permanently. */
  seal: z.string().optional(),
});

export type ChangedPath = z.infer<typeof ledgerSchema>["touched"][number];

export function hashProjectFiles(directory: string): string {
  const hash = createHash("sha256");
  for (const file of PROJECT_FILES.map((name) => path.join(directory, name))) {
    hash.update(fs.existsSync(file) ? fs.readFileSync(file) : "").update("\0");
  }
  return hash.digest("hex");
}

function readLedger(file: string) {
  // A power failure can truncate `file` to 0 bytes. All installed packages are then treated as user-installed.
  if (!stat(file)?.size) return undefined;
  const parsed = ledgerSchema.safeParse(readJson(file));
  if (parsed.success) return parsed.data;
  throw new FitoutError("ESTATE", `the npm ledger ${file} is corrupt, or was written by a newer version of fitout`, {
    hint: "Upgrade fitout, or remove the file. Without it, uninstall keeps the npm packages that are already installed.",
  });
}

/** Lists the project files in `directory` that fitout created and that have no external edits. */
export function listCreatedFiles(context: ReadContext, directory = realPath(context.cwd)): string[] {
  const stored = readLedger(getStatePaths(directory, context).ledger);
  if (stored?.seal !== hashProjectFiles(directory)) return [];
  return PROJECT_FILES.filter((name) => stored.touched.some(({ location, existed }) => location === name && !existed));
}

const isEmptyProject = (directory: string) =>
  !PROJECT_FILES.some((name) => pathExists(path.join(directory, name))) &&
  listDirectory(path.join(directory, "node_modules")).length === 0;

/**
 * Returns whether `directory` contains no project, or a project that only fitout has modified. Any other project
 * requires the user's npm.
 */
export function isManagedProject(directory: string, context: ReadContext): boolean {
  return isEmptyProject(directory) || listCreatedFiles(context, directory).includes("package.json");
}

export const readBlockedScripts = (directory: string, context: ReadContext) =>
  readLedger(getStatePaths(directory, context).ledger)?.blocked ?? [];

export function openLedger(directory: string, context: NpmContext) {
  const { files } = context;
  const { home: stateDirectory, ledger: file, contents: contentsFile } = getStatePaths(directory, context);
  const contents = new ContentIndex(directory, contentsFile);
  const stored = readLedger(file);
  const { packages = {}, touched = [] } = stored ?? {};
  let blocked = stored?.blocked ?? [];
  const wasDeleted = isEmptyProject(directory) && !touched.some(({ existed, container }) => existed && !container);
  const isUnmodified = !stored || wasDeleted || stored.seal === hashProjectFiles(directory);
  const getBackupPath = (entry: ChangedPath) => path.join(stateDirectory, String(touched.indexOf(entry)));

  async function installClone(source: string, target: string) {
    const staged = path.join(await files.stage(target), "clone");
    cloneTree(source, staged);
    await files.place(staged, target, { track: false });
  }

  return {
    packages,
    touched: touched as readonly ChangedPath[],
    /** Whether the project files have had no external edit since fitout's first change. */
    sealed: isUnmodified,
    getBackupPath,
    contents,

    /**
     * Records a change at `location`, and backs up the original content from the directory `before`. Does nothing if a
     * change at `location` is already recorded.
     */
    async recordChange(before: string, location: string, container: boolean) {
      const containsLocation = (recorded: ChangedPath) =>
        recorded.location === location || (!recorded.container && location.startsWith(`${recorded.location}/`));
      if (touched.some(containsLocation)) return;
      const entry = { location, existed: pathExists(path.join(before, location)), container };
      touched.push(entry);
      if (entry.existed && !container) await installClone(path.join(before, location), getBackupPath(entry));
    },

    /** Restores the original content of `entry.location`. Removes a container directory only if it has no entries. */
    async restorePath(entry: ChangedPath) {
      const target = path.join(directory, entry.location);
      await files.setAside(contents.findUserFiles([entry.location]));
      if (PROJECT_FILES.includes(entry.location) && entry.existed) {
        const backupPath = getBackupPath(entry);
        const mode = fs.statSync(backupPath).mode & 0o7777;
        // Write to the real path, because npm follows a package.json that is a symlink.
        await files.write(fs.existsSync(target) ? fs.realpathSync(target) : target, fs.readFileSync(backupPath), {
          mode,
          track: false,
        });
      } else if (entry.existed) {
        if (!entry.container) await installClone(getBackupPath(entry), target);
        else if (!pathExists(target)) await files.place(await files.stage(target), target, { track: false });
      } else if (pathExists(target) && !(entry.container && fs.readdirSync(target).length > 0)) {
        await files.remove(target, { track: false });
      }
    },

    /** Adds `newlyBlocked` to the blocked packages, and drops earlier entries whose location is in `replaced`. */
    recordBlockedScripts(newlyBlocked: readonly ScriptedPackage[], replaced: ReadonlyMap<string, unknown>) {
      blocked = [...blocked.filter(({ location }) => !replaced.has(location)), ...newlyBlocked];
    },

    async save() {
      await files.write(contentsFile, JSON.stringify(contents), { mode: 0o600, track: false });
      const seal = isUnmodified ? hashProjectFiles(directory) : undefined;
      await files.write(file, JSON.stringify({ format: 1, packages, touched, blocked, seal }), {
        mode: 0o600,
        track: false,
      });
    },

    async discard() {
      await files.remove(stateDirectory, { track: false });
    },
  };
}

export type Ledger = ReturnType<typeof openLedger>;
