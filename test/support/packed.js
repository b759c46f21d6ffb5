import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { cleanUp } from "./clean-up.js";
import { projectRoot, createTempDirectory, writeFiles } from "./files.js";

const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("npm_")));
const runCommand = (command, args, cwd) => execFileSync(command, args, { cwd, env, encoding: "utf8", stdio: "pipe" });

/** Memoizes `createValue` until the "run" cleanup deletes its directory, which in a parallel run is per test file. */
function memoizeForRun(createValue) {
  let cached;
  return () => {
    if (!cached) cleanUp(() => (cached = undefined), "run");
    return (cached ??= createValue());
  };
}

/** Copies the checkout without git-ignored files, to build or pack while other tests use dist/. */
export function copyCheckout(scope = "test") {
  const copy = createTempDirectory(scope);
  const files = runCommand("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], projectRoot).split(
    "\0",
  );
  for (const file of files.filter((file) => file && fs.existsSync(path.join(projectRoot, file)))) {
    fs.cpSync(path.join(projectRoot, file), path.join(copy, file));
  }
  return copy;
}

/** Returns the path of the tarball that `npm pack` creates, including type declarations. */
export const getPackedTarball = memoizeForRun(() => {
  const copy = copyCheckout("run");
  fs.symlinkSync(path.join(projectRoot, "node_modules"), path.join(copy, "node_modules"));
  // Writing the types is slow, and `npm test` has just done it. The installs from git build from scratch.
  const isBuilt = fs.existsSync(path.join(projectRoot, "dist/types"));
  if (isBuilt) fs.cpSync(path.join(projectRoot, "dist"), path.join(copy, "dist"), { recursive: true });
  return path.join(
    copy,
    runCommand("npm", ["pack", "--silent", `--ignore-scripts=${isBuilt}`], copy)
      .trim()
      .split("\n")
      .at(-1),
  );
});

/**
 * Installs the tarball without optional packages. The result is shared, so do not modify it. To import "fitout" from
 * another directory, link that directory's node_modules/fitout to `root`.
 */
export const getInstalledPackage = memoizeForRun(() => {
  const directory = writeFiles(createTempDirectory("run"), { "package.json": { private: true } });
  runCommand(
    "npm",
    ["install", "--omit=optional", "--prefer-offline", "--no-audit", "--no-fund", getPackedTarball()],
    directory,
  );
  return {
    folder: directory,
    root: path.join(directory, "node_modules/fitout"),
    command: path.join(directory, "node_modules/.bin/fitout"),
  };
});
