import fs from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { createRequire } from "../util/create-require.ts";

const EXTENSIONS = [".js", ".cjs", ".mjs", ".ts", ".cts", ".mts", ".json"];

function tryStat(file: string): fs.Stats | undefined {
  try {
    return fs.statSync(file, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

export const isDirectory = (file: string) => tryStat(file)?.isDirectory() ?? false;

export const isPathSpecifier = (specifier: string) => /^(\.\.?(\/|$)|\/)/.test(specifier);

/**
 * Resolves `target` to a real file path, or returns `undefined` if no file matches. `target` may omit the extension,
 * or use `.js` for a TypeScript file.
 */
export function findFile(target: string): string | undefined {
  const candidates = [
    target,
    target.replace(/\.([cm]?)js$/, ".$1ts"),
    ...[target, path.join(target, "index")].flatMap((stem) => EXTENSIONS.map((extension) => stem + extension)),
  ];
  const file = candidates.find((candidate) => tryStat(candidate)?.isFile());
  return file && fs.realpathSync.native(file);
}

/** Returns the entry file that a package.json declares in `exports`, with `main` as the fallback. */
export function getMainFile({ exports, main }: { exports?: unknown; main?: string }): string | undefined {
  const resolveExportTarget = (target: unknown): string | undefined => {
    if (typeof target !== "object" || target === null) return typeof target === "string" ? target : undefined;
    const options = Object.entries(target).filter(([key]) => /^(\.|\d+|node|import|require|default)$/.test(key));
    return options.map(([, value]) => resolveExportTarget(value)).find(Boolean);
  };
  return resolveExportTarget(exports) ?? main;
}

/**
 * Returns the file path of `specifier` if this loader must evaluate the file, or `undefined` to delegate to Node.
 * The loader evaluates local files, and packages that depend on fitout, since they must import the running fitout.
 */
export function resolveManagedFile(specifier: string, importer: string): string | undefined {
  if (specifier.startsWith("file:")) return findFile(fileURLToPath(specifier));
  if (isPathSpecifier(specifier)) return findFile(path.resolve(path.dirname(importer), specifier));
  const { resolve } = createRequire(importer);
  try {
    if (specifier.startsWith("#")) return findFile(resolve(specifier));
    const name = specifier.split("/", specifier.startsWith("@") ? 2 : 1).join("/");
    const directory = resolve
      .paths(specifier)
      ?.map((modules) => path.join(modules, name))
      .find(isDirectory);
    if (!directory) return undefined;
    const manifest = JSON.parse(fs.readFileSync(path.join(directory, "package.json"), "utf8")) as Record<
      string,
      object
    >;
    if (!("fitout" in { ...manifest.dependencies, ...manifest.peerDependencies })) return undefined;
    return findFile(
      specifier === name ? path.resolve(directory, getMainFile(manifest) ?? "index") : resolve(specifier),
    );
  } catch {
    // Falls back to Node's resolver, which reports the error.
    return undefined;
  }
}
