import fs from "node:fs";
import path from "node:path";
import { stat } from "../../../core/util/file-system.ts";
import { FitoutError } from "../../../core/util/errors.ts";
import { KEEP_MARK, MARKS_VARIABLE } from "../../../core/util/process-table.ts";
import type { Environment, Workspace } from "../../../sdk/contract/c9.ts";
import type { CommandOptions, Supervision } from "../../../sdk/contract/proc.ts";

/** The state that all commands of one host share. */
export interface Machine {
  c9: Workspace;
  /** The passwords that the user entered for sudo, keyed by prompt. */
  passwords: Map<string, Promise<string>>;
  /** The output of `sudo -V`, keyed by the executable's path. */
  sudoVersions: Map<string, Promise<string>>;
  /** Set once sudo has reported that sudoers has `requiretty`. */
  requiresTerminal?: boolean;
  /** An idle pipe that the next command reuses. */
  sparePipe?: NamedPipe;
  unloaded?: boolean;
}

/** A FIFO in a temporary directory, with its guard process. */
export interface NamedPipe {
  directory: string;
  isGuarded(): boolean;
  /** Makes the guard process take over reading the pipe. Called if a daemon still has the pipe open for writing. */
  transferToGuard(): void;
  discard(): Promise<void>;
}

/** The working directory and environment variables of a command. */
export interface CommandEnvironment {
  cwd: string;
  env: Record<string, string>;
  /** The process mark that is unique to this command and its descendants. */
  commandMark: string;
}

export const STANDARD_PATH = "/usr/local/bin:/usr/bin:/bin";

/** Percent-encodes a process mark, because marks are stored space-separated in one variable. */
export const encodeMark = encodeURIComponent;

export function resolveCommandEnvironment({ c9 }: Machine, options: CommandOptions & Supervision): CommandEnvironment {
  const cwd = c9.resolve(options.cwd ?? ".");
  if (!stat(cwd)?.isDirectory()) {
    throw new FitoutError("ENOENT", `cannot run a command in ${cwd}: there is no such directory`);
  }
  const ownMark = `${process.pid}-${Math.random().toString(36).slice(2)}`;
  const marks = [
    c9.env[MARKS_VARIABLE],
    options.mark && encodeMark(options.mark),
    ownMark,
    options.keepDaemons && KEEP_MARK,
  ];
  const mergedEnv: Environment = {
    ...c9.env,
    PWD: cwd,
    ...options.env,
    [MARKS_VARIABLE]: marks.filter(Boolean).join(" "),
  };
  const env = Object.fromEntries(Object.entries(mergedEnv).filter(([, value]) => value !== undefined));
  return { cwd, env: env as CommandEnvironment["env"], commandMark: ownMark };
}

export function findExecutable(command: string, env: Environment, cwd: string): string | undefined {
  const directories = command.includes("/") ? [""] : (env.PATH ?? STANDARD_PATH).split(":");
  return directories.map((directory) => path.resolve(cwd, directory, command)).find(isExecutable);
}

function isExecutable(file: string): boolean {
  try {
    if (!stat(file)?.isFile()) return false;
    fs.accessSync(file, fs.constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

export function requireExecutable(command: string, { env, cwd }: CommandEnvironment): string {
  const file = findExecutable(command, env, cwd);
  if (file) return file;
  if (command.includes("/") && fs.existsSync(path.resolve(cwd, command))) {
    throw new FitoutError("EACCES", `${command} is not executable`, { hint: "Make it executable with chmod +x." });
  }
  throw new FitoutError("ENOENT", `${command}: command not found`, {
    hint: "Install it, or add its directory to PATH.",
  });
}

/** Creates a private temporary directory that contains `files`. Skips a parent directory that is full or read-only. */
export function createTempDirectory({ c9 }: Machine, files: Record<string, string> = {}): string {
  // A Unix socket path is limited to about 100 bytes.
  const preferred = c9.env.TMPDIR && c9.env.TMPDIR.length < 70 ? [c9.resolve(c9.env.TMPDIR)] : [];
  const errors = [];
  for (const parent of [...preferred, "/tmp", "/dev/shm", c9.home]) {
    let directory;
    try {
      directory = fs.mkdtempSync(path.join(parent, "fitout-run-"));
      writeFiles(directory, files);
      return directory;
    } catch (error) {
      if (directory) removeDirectory(directory);
      errors.push(error);
    }
  }
  throw errors[0];
}

export function writeFiles(directory: string, files: Record<string, string>): void {
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(path.join(directory, name), text);
}

export function removeDirectory(directory: string): void {
  fs.rmSync(directory, { recursive: true, force: true });
}
