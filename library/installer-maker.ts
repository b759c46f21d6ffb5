import fs from "node:fs";
import { Readable } from "node:stream";
import type { FileSystem } from "../plugins/features/bundle/script/entries.ts";
import type { PackageFile, PackageOptions } from "./makers/types.ts";

export interface InstallerMakerOptions extends PackageOptions {
  /** The files to pack. `files[0]` is the script to run. */
  files: readonly PackageFile[];
}

/**
 * Packs `options.files` into a shell script. Returns a stream of the script that emits failures as `error` events.
 */
function makeInstaller(options: InstallerMakerOptions): Readable {
  const fileSystem = makeInstaller.fs;
  // An early `error` event of `file.body` must not crash the process. The error is reported when the body is read.
  for (const file of Array.isArray(options?.files) ? (options.files as { body?: Partial<Readable> }[]) : []) {
    file?.body?.on?.("error", () => {});
  }
  async function* generateScript() {
    const { generateProgramScript } = await import("./makers/program.ts");
    const { validateOptions } = await import("./makers/options.ts");
    yield* generateProgramScript(validateOptions(options), fileSystem);
  }
  const stream = Readable.from(generateScript(), { objectMode: false });
  // Adding an `error` listener starts `generateScript`, so that errors are reported even if `stream` is never read.
  return stream.on("newListener", (event) => event === "error" && process.nextTick(() => void stream.read(0)));
}

/** The file system implementation that reads `options.files`. */
makeInstaller.fs = fs as FileSystem;

export default makeInstaller;
