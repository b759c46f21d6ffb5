import fs from "node:fs";
import path from "node:path";
import { type Context, FitoutError, isWithin, quoteShellArg, type ReadContext, stat } from "fitout/sdk";

export interface Command {
  name: string;
  /** The interpreter or package manager that runs `file`. If `runner` is undefined, the command is a symlink. */
  runner?: string;
  /** The path of the program, relative to the tool's directory. */
  file: string;
}

/** The interpreter command for each runner. */
const INTERPRETERS = new Map([
  ["node", ["node"]],
  ["python", ["python3"]],
  ["ruby", ["ruby"]],
  ["php", ["php"]],
  ["dotnet", ["dotnet"]],
  ["java-jar", ["java", "-jar"]],
]);

/** The directory in which each package manager installs commands. */
const COMMAND_DIRECTORIES = new Map([
  ["npm", "node_modules/.bin"],
  ["pypi", "venv/bin"],
  ["golang", "bin"],
  ["cargo", "bin"],
  ["gem", "bin"],
]);

export const isCommandName = (name: string) => /^[^\s/\p{Cc}]+$/u.test(name) && !/^\.\.?$/.test(name);

/** Parses a registry's `target` of the form `path` or `runner:path`. */
export function parseCommand(name: string, target: string): Command {
  if (!isCommandName(name)) throw new Error(`"${name}" is not a valid command name`);
  const [, runner, file = target] = /^([\w-]+):(.+)$/.exec(target) ?? [];
  if (runner === undefined) return { name, file };
  const directory = COMMAND_DIRECTORIES.get(runner);
  if (directory) return { name, runner, file: `${directory}/${file}` };
  if (INTERPRETERS.has(runner) || runner === "exec" || runner === "pyvenv") return { name, runner, file };
  throw new Error(`unsupported runner "${runner}" in "${target}"`);
}

/** Returns the first interpreter of `commands` that is not on PATH. `node` falls back to fitout's Node.js. */
export function findMissingInterpreter(commands: readonly Command[], context: ReadContext): string | undefined {
  const programs = commands.flatMap(({ runner = "" }) => INTERPRETERS.get(runner)?.[0] ?? []);
  return programs.find((program) => program !== "node" && !context.which(program));
}

export function readFileHeader(file: string): Buffer {
  const descriptor = fs.openSync(file, "r");
  try {
    const bytes = Buffer.alloc(128);
    return bytes.subarray(0, fs.readSync(descriptor, bytes));
  } finally {
    fs.closeSync(descriptor);
  }
}

function shouldUseHostNode({ runner, file }: Command, directory: string, context: ReadContext): boolean {
  if (runner === "pyvenv" || context.which("node")) return false;
  return runner === "node" || /^#!.*env .*\bnode\b/.test(readFileHeader(path.join(directory, file)).toString());
}

/** Returns shell code that runs `file` in `directory` with `runner` or `node`, or `undefined` if a symlink suffices. */
function buildLaunchCommand(
  { runner = "", file }: Command,
  directory: string,
  node: string | undefined,
): string | undefined {
  const program = quoteShellArg(path.join(directory, file));
  if (node) return `ELECTRON_RUN_AS_NODE=1 exec ${quoteShellArg(node)} ${program}`;
  if (runner === "pyvenv")
    return `exec ${quoteShellArg(path.join(directory, "venv/bin/python"))} -m ${quoteShellArg(file)}`;
  if (runner === "gem") return `GEM_PATH=${quoteShellArg(directory)}:"$GEM_PATH" exec ${program}`;
  if (runner === "exec") return `exec ${program}`;
  return INTERPRETERS.has(runner) ? `exec ${INTERPRETERS.get(runner)!.join(" ")} ${program}` : undefined;
}

async function ensureCommandExecutable(
  { name, runner = "", file }: Command,
  directory: string,
  context: Context,
): Promise<void> {
  const stats = stat(path.join(directory, file));
  if (!stats?.isFile()) {
    throw new FitoutError("ENOENT", `the command ${name} refers to ${file}, but no such file was installed`);
  }
  const realFile = fs.realpathSync(path.join(directory, file));
  if (!isWithin(realFile, fs.realpathSync(directory))) {
    throw new FitoutError("EUNSAFE", `the command ${name} resolves to ${realFile}, outside ${directory}`);
  }
  if (INTERPRETERS.has(runner) || stats.mode & 0o100) return;
  await context.files.copy(realFile, path.join(directory, path.relative(fs.realpathSync(directory), realFile)), {
    mode: 0o755,
  });
}

/**
 * Adds `commands` to the prefix's `bin`. Returns `files`, the target of each command, and `node`, the path of fitout's
 * Node.js if a launcher uses it.
 */
export async function addCommands(commands: readonly Command[], directory: string, context: Context) {
  const files: Record<string, string> = {};
  let node: string | undefined;
  for (const command of commands) {
    // `pyvenv:` names a module, not a file.
    if (command.runner !== "pyvenv") await ensureCommandExecutable(command, directory, context);
    const hostNode = shouldUseHostNode(command, directory, context) ? (node = process.execPath) : undefined;
    const line = buildLaunchCommand(command, directory, hostNode);
    const file = path.join(directory, line ? `.launchers/${command.name}` : command.file);
    if (line) {
      const staged = await context.files.stage(directory);
      fs.mkdirSync(path.join(staged, ".launchers"));
      fs.writeFileSync(path.join(staged, ".launchers", command.name), `#!/bin/sh\n${line} "$@"\n`, { mode: 0o755 });
      // Unlike `files.write`, `files.place` with `merge` does not follow a `.launchers` symlink from the
      // tool's archive.
      await context.files.place(staged, directory, { merge: true });
    }
    await context.addCommand(command.name, file);
    files[command.name] = file;
  }
  return { files, node };
}
