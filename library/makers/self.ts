import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { isWithin } from "../../core/util/file-system.ts";
import { FitoutError } from "../../core/util/errors.ts";
import { saveExecutable } from "../../plugins/features/bundle/script/self-extracting.ts";
import { type ValidatedFile, validateOptions } from "./options.ts";
import { generateProgramScript } from "./program.ts";

function getMainScriptPath(): string {
  const [, program] = process.argv;
  if (program && path.isAbsolute(program)) return createRequire(program).resolve(program);
  throw new FitoutError(
    "EUSAGE",
    `incremental-maker packs the running program, so process.argv[1] must be an absolute file path, not ${program}`,
  );
}

/** Returns the `type` field of the package.json nearest to `directory`, which determines the module format. */
function findModuleType(directory: string): unknown {
  const file = path.join(directory, "package.json");
  if (fs.existsSync(file)) return (JSON.parse(fs.readFileSync(file, "utf8")) as { type?: unknown }).type;
  return directory === path.dirname(directory) ? undefined : findModuleType(path.dirname(directory));
}

/** Packs the running program, fitout and the `marker` file into the executable script `target`. */
export async function packProgram(target: string, rawOptions: unknown, marker: ValidatedFile): Promise<void> {
  const options = validateOptions(rawOptions);
  const program = getMainScriptPath();
  const files = [
    { name: isWithin(program, ".") ? path.relative(".", program) : path.basename(program), location: program },
    { name: "package.json", body: JSON.stringify({ type: findModuleType(path.dirname(program)) }) },
    ...options.files,
    { path: "node_modules/fitout" },
    marker,
  ];
  await saveExecutable(target, generateProgramScript({ ...options, files }, fs));
}
