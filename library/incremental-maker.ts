// The calling program runs twice. On the build machine, `makeInstaller` packs the program into a script. When that
// script runs the program, `makeInstaller` executes the installation steps.
import fs from "node:fs";
import path from "node:path";
import { isWithin } from "../core/util/file-system.ts";
import { FitoutError } from "../core/util/errors.ts";
import { packageRoot } from "../core/util/package-files.ts";
import { Future, toFuture } from "./incremental/future.ts";
import { run } from "./incremental/run.ts";
import { validateSteps, runSteps, type Step } from "./incremental/steps.ts";
import type { PackageFile, PackageOptions } from "./makers/types.ts";

export interface IncrementalMakerOptions extends PackageOptions {
  stateFile: string | ((args: string[]) => string);
  scripts: readonly Step[];
  /** Files to pack in addition to the program and fitout. */
  files?: readonly PackageFile[];
}

/**
 * The name of a file that exists only in the packed copy of fitout. A program may call `makeInstaller` several times,
 * so the file contains the sequence number of the call that created the script.
 */
const MARKER = "packed-by-call";
let callCount = 0;

async function runPackedSteps({ stateFile, scripts }: IncrementalMakerOptions): Promise<void> {
  const args = process.argv.slice(2);
  const temporaryDirectory = path.resolve(packageRoot, "../..");
  let file = typeof stateFile === "function" ? stateFile(args) : stateFile;
  // A state file inside `temporaryDirectory` would be deleted, so `file` is rebased onto the script's initial cwd.
  if (isWithin(path.resolve(file), temporaryDirectory))
    file = path.resolve(temporaryDirectory, "..", path.relative(temporaryDirectory, file));
  await runSteps(file, scripts, args);
}

async function packOrRunProgram(filepath: string, options: IncrementalMakerOptions, callNumber: string): Promise<void> {
  const marker = path.join(packageRoot, MARKER);
  if (fs.existsSync(marker))
    return fs.readFileSync(marker, "utf8") === callNumber ? runPackedSteps(options) : undefined;
  if (typeof filepath !== "string" || !["function", "string"].includes(typeof options?.stateFile)) {
    throw new FitoutError(
      "EINVALID",
      `makeInstaller: "filepath" must be a string (got ${typeof filepath}), and "options.stateFile" a string or a function (got ${typeof options?.stateFile})`,
    );
  }
  validateSteps(options.scripts);
  const { packProgram } = await import("./makers/self.ts");
  await packProgram(filepath, options, { name: `node_modules/fitout/${MARKER}`, body: callNumber });
}

/** Writes a shell script to `filepath` that runs the `options.scripts` not yet run on the target machine. */
function makeInstaller(filepath: string, options: IncrementalMakerOptions): Future<void> {
  return toFuture(packOrRunProgram(filepath, options, String(++callCount)));
}
makeInstaller.run = run;
makeInstaller.Future = Future;

export default makeInstaller;
export { Future, run };
