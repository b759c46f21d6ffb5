// A step may remove or upgrade the running copy of fitout before all of its chunks have been imported.
import fs from "node:fs";
import Module from "node:module";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { isBundled, packageRoot } from "./package-files.ts";

/** The size limit excludes the TypeScript compiler's chunk, which is not needed after the first step starts. */
const MAX_CHUNK_BYTES = 4e6;

/** The source code of the module hooks that load files from the snapshot and delegate other URLs to `next`. */
const HOOKS = `let kept;
export const initialize = (files) => void (kept = files);
export function resolve(specifier, context, next) {
  const url = kept.has(context.parentURL) && specifier.startsWith(".") && new URL(specifier, context.parentURL).href;
  return kept.has(url) ? { url, shortCircuit: true } : next(specifier, context);
}
export const load = (url, context, next) =>
  kept.has(url) ? { format: "module", source: kept.get(url), shortCircuit: true } : next(url, context);`;

function registerSnapshotHooks(data: Map<string, Buffer>): void {
  const { registerHooks } = Module as { registerHooks?: (hooks: object) => void };
  if (!registerHooks) return Module.register(`data:text/javascript,${encodeURIComponent(HOOKS)}`, { data });
  // Newer Node versions accept the same hooks as functions, and deprecate `Module.register`.
  type Next = (url: string, context: object) => unknown;
  registerHooks({
    resolve(specifier: string, context: { parentURL: string }, next: Next) {
      const url =
        data.has(context.parentURL) && specifier.startsWith(".") && new URL(specifier, context.parentURL).href;
      return url && data.has(url) ? { url, shortCircuit: true } : next(specifier, context);
    },
    load: (url: string, context: object, next: Next) =>
      data.has(url) ? { format: "module", source: data.get(url), shortCircuit: true } : next(url, context),
  });
}

let hasSnapshot = false;

/** Reads fitout's chunks into memory. Node imports from this snapshot only after the files change on disk. */
export function snapshotPackageCode(): void {
  if (hasSnapshot || isBundled) return;
  hasSnapshot = true;
  const directories = ["dist", "dist/chunks"].map((name) => path.join(packageRoot, name));
  try {
    const files = directories
      .flatMap((directory) => fs.readdirSync(directory).map((name) => path.join(directory, name)))
      .filter((file) => file.endsWith(".mjs") && fs.statSync(file).size < MAX_CHUNK_BYTES);
    const data = new Map(files.map((file) => [pathToFileURL(file).href, fs.readFileSync(file)]));
    // npm upgrades a package by renaming its directory, which only a watcher on `packageRoot` reports.
    const watchers = [packageRoot, ...directories].map((directory) =>
      fs.watch(directory, { persistent: false }, (_event, name) => {
        if (directory === packageRoot && name !== "dist" && name !== path.basename(directory)) return;
        for (const watcher of watchers) watcher.close();
        registerSnapshotHooks(data);
      }),
    );
    for (const watcher of watchers) watcher.on("error", () => {});
  } catch {
    // Ignores errors such as an exceeded watcher limit, because a run rarely modifies fitout itself.
  }
}
