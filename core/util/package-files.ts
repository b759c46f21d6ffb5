// Resolves the paths of files in fitout's package. These files may be missing if another program bundles fitout's code.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import manifest from "../../package.json" with { type: "json" };
import { FitoutError } from "./errors.ts";

/** Maps the name of each plugin that requires assets to the names and contents of its asset files. */
type Assets = Record<string, [name: string, text: string][] | undefined>;

/** The `Assets` object, serialized as JSON. The build defines this constant. */
declare const EMBEDDED_ASSETS: string;

// A bundler may leave `import.meta` empty.
const moduleDirectory = (import.meta.dirname as string | undefined) ?? path.dirname(process.execPath);

/**
 * The directory that contains package.json, config.json and dist/, unless `isBundled` is true.
 * Use `getPackageFilePath` to access these files.
 */
export const packageRoot = path.resolve(moduleDirectory, "../..");

/** Whether this code runs from another program's bundle, without the package's files. */
export const isBundled =
  !/\/(core\/util|dist\/chunks)$/.test(moduleDirectory) ||
  !fs.existsSync(path.join(packageRoot, "dist/bin/fitout.cjs"));

export const packageManifest = manifest;

export const getPackageVersion = (): string => manifest.version;

/** Joins `parts` to `packageRoot`. If `isBundled` is true, throws an EUSAGE error that names `feature`. */
export function getPackageFilePath(feature: string, ...parts: string[]): string {
  if (!isBundled) return path.join(packageRoot, ...parts);
  throw new FitoutError(
    "EUSAGE",
    `${feature} requires the files of the fitout package, but this program bundles only its code`,
    {
      hint: 'Mark "fitout" as external in the bundler, and ship node_modules/fitout with the program.',
    },
  );
}

/**
 * Returns the path of the asset `parts` of the built-in plugin `owner`. An asset is a file from the plugin's `assets`
 * directory, or the build output of a `*.browser.ts` file.
 */
export function getAssetPath(owner: string, ...parts: string[]): string {
  const embedded = isBundled && typeof EMBEDDED_ASSETS === "string" && (JSON.parse(EMBEDDED_ASSETS) as Assets)[owner];
  if (embedded) return path.join(extractAssets(owner, embedded), ...parts);
  return getPackageFilePath(`the "${owner}" plugin`, "dist", "assets", owner, ...parts);
}

const extractedDirectories = new Map<string, string>();

/** Writes `files` to a private temporary directory that is removed on process exit. Returns the directory's path. */
function extractAssets(owner: string, files: [name: string, text: string][]): string {
  const cached = extractedDirectories.get(owner);
  // The system may delete the temporary files while a long-running embedder is still running.
  if (cached && files.every(([name]) => fs.existsSync(path.join(cached, name)))) return cached;
  const directory = fs.mkdtempSync(path.join(os.tmpdir(), `fitout-${owner}-`));
  process.once("exit", () => fs.rmSync(directory, { recursive: true, force: true }));
  for (const [name, text] of files) {
    fs.mkdirSync(path.dirname(path.join(directory, name)), { recursive: true });
    fs.writeFileSync(path.join(directory, name), text, { mode: 0o755 });
  }
  extractedDirectories.set(owner, directory);
  return directory;
}

/** Returns the path of the build output of `<name>.worker.ts`. */
export function getWorkerPath(name: string): string {
  return getPackageFilePath("a worker thread", "dist", `${name}.worker.mjs`);
}
