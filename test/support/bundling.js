import fs from "node:fs";
import path from "node:path";
import { projectRoot } from "./files.js";

/** Links the built fitout and `packageNames` into `directory/node_modules`, for a bundler. Returns `directory`. */
export function linkFitout(directory, ...packageNames) {
  const modules = path.join(directory, "node_modules");
  fs.mkdirSync(modules);
  fs.symlinkSync(projectRoot, path.join(modules, "fitout"));
  for (const name of packageNames)
    fs.symlinkSync(path.join(projectRoot, "node_modules", name), path.join(modules, name));
  return directory;
}
