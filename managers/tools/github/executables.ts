import fs from "node:fs";
import path from "node:path";
import { FitoutError, listFilesRecursively, type ReadContext, stat } from "fitout/sdk";
import { type Command, readFileHeader, isCommandName } from "../tool/commands.ts";
import { getProgramName } from "./assets.ts";
import type { GithubSpec } from "./item.ts";

const EXECUTABLE_MAGIC = /^(7f454c46|[cf][ef]faedfe|cafebabe|2321)/;
const NON_COMMAND_NAME =
  /\.(so(\.[\d.]+)?|dylib|node|a|bat|cmd|ps1|exe|dll|md|txt|bash|zsh|fish)$|^(\.|(un)?install(.*[-.]sh)?$|configure$|licen[cs]e|readme|copying|changelog)/i;
const ELF_MACHINES: Record<number, string> = { 3: "ia32", 40: "arm", 62: "x64", 183: "arm64" };

export function getRunner(file: string): string | undefined {
  return /\.jar$/i.test(file) ? "java-jar" : /\.phar$/i.test(file) ? "php" : undefined;
}

/** Returns the `[name, file]` pairs that `bin` declares. */
export function listDeclaredCommands({ bin = [] }: GithubSpec): [name: string, file: string][] {
  if (typeof bin === "object" && !Array.isArray(bin)) return Object.entries(bin);
  return [bin].flat().map((file) => [path.basename(file), file]);
}

const getDepth = (file: string) => file.split("/").length;

/** Returns the executables among `files` in the least nested `bin` directory, or else at the lowest depth. */
function findMainPrograms(files: string[], directory: string): string[] {
  const programs = files.filter((file) => !NON_COMMAND_NAME.test(path.basename(file)));
  const hasExecutableMagic = (file: string) =>
    EXECUTABLE_MAGIC.test(readFileHeader(path.join(directory, file)).toString("hex"));
  const executableFiles = programs.filter((file) => fs.statSync(path.join(directory, file)).mode & 0o100);
  // A zip archive created on Windows sets the executable bit on either no files or all files.
  const candidates =
    [executableFiles.filter(hasExecutableMagic), programs.filter(hasExecutableMagic), executableFiles].find(
      (list) => list.length > 0,
    ) ?? [];
  const getRank = (file: string) => getDepth(file) - (path.basename(path.dirname(file)) === "bin" ? 1.5 : 0);
  const best = Math.min(...candidates.map(getRank));
  return candidates.filter((file) => getRank(file) === best);
}

/** Returns the commands of the archive that was extracted to `directory`. */
export function findCommands(task: GithubSpec, directory: string): Command[] {
  const files = listFilesRecursively(directory)
    .filter((file) => stat(path.join(directory, file))?.isFile() && !file.startsWith(".launchers/"))
    .sort((a, b) => getDepth(a) - getDepth(b));
  const main = findMainPrograms(files, directory);
  const createMissingFileError = (description: string) =>
    new FitoutError("ENOENT", `the asset of ${task.repo} has no ${description}`, {
      details: [`the asset contains ${files.slice(0, 12).join(", ")}${files.length > 12 ? ", …" : ""}`],
      hint: 'Name the commands with "bin", or another file of the release with "asset".',
    });
  const getCommandName = (file: string) => getProgramName(path.basename(file)) || path.basename(file);

  if (task.bin === undefined) {
    if (main.length === 0) throw createMissingFileError("executable file");
    const isDistinct = new Set(main.map(getCommandName)).size === main.length;
    const commands = main.map((file) => ({ name: isDistinct ? getCommandName(file) : path.basename(file), file }));
    return commands.filter(({ name }) => isCommandName(name));
  }
  return listDeclaredCommands(task).map(([name, requestedFile]) => {
    const isRequestedFile = (file: string) => `/${file}`.endsWith(`/${path.normalize(requestedFile)}`);
    const file =
      main.find(isRequestedFile) ??
      files.find(isRequestedFile) ??
      main.find((candidate) => getCommandName(candidate) === requestedFile);
    if (!file) throw createMissingFileError(`file "${requestedFile}"`);
    return { name, file, runner: getRunner(file) };
  });
}

/** Throws if the ELF `file` targets another platform, which is possible if the asset name has no architecture. */
export function assertCompatibleProgram(file: string, { platform, arch }: ReadContext): void {
  const bytes = readFileHeader(file);
  if (bytes.length < 20 || !bytes.toString("latin1").startsWith("\x7fELF")) return;
  const programArch = ELF_MACHINES[bytes.readUInt16LE(18)] ?? arch;
  if (platform !== "darwin" && (programArch === arch || (programArch === "ia32" && arch === "x64"))) return;
  throw new FitoutError(
    "EPLATFORM",
    `${path.basename(file)} is a program for linux-${programArch}, not ${platform}-${arch}`,
    {
      hint: 'Choose another file of the release with "asset".',
    },
  );
}
