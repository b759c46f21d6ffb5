import fs from "node:fs";
import path from "node:path";
import type { ReadContext } from "fitout/sdk";
import { getBinDirectory, isLocalPath } from "../compiled/hooks.ts";
import { findProjectRoot } from "../compiled/project-root.ts";
import type { GoItem } from "./index.ts";

/**
 * Returns the import path of `directory`. Returns `undefined` if no go.mod exists, because an earlier step may create
 * that file.
 */
function getImportPath(directory: string): string | undefined {
  const root = findProjectRoot(directory, "go.mod");
  const module = root && /^\s*module\s+"?([^\s"]+)/m.exec(fs.readFileSync(path.join(root, "go.mod"), "utf8"))?.[1];
  return module && path.join(module, path.relative(root, directory));
}

/**
 * Lists the paths that `item` writes. A command's name is the last segment of its import path, ignoring a `/vN` suffix.
 * The commands that `/...` matches are unknown before the build.
 */
export function listTargets(item: GoItem, context: ReadContext) {
  const bin = getBinDirectory(item, context);
  const specifier = item.package;
  const importPath = isLocalPath(specifier) ? getImportPath(context.resolve(specifier)) : specifier.split("@")[0];
  const name = importPath && path.basename(importPath.replace(/\/v([2-9]|[1-9]\d+)$/, ""));
  const command = name && !name.includes("...") ? [{ path: path.join(bin, name), action: "replace" as const }] : [];
  return [...command, { path: bin, action: "merge" as const }];
}
