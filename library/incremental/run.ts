import fs from "node:fs";
import { FitoutError } from "../../core/util/errors.ts";
import { readBlocks } from "../../core/util/file-system.ts";
import { openAnonymousTempFile } from "../../plugins/features/bundle/script/temp-file.ts";
import { Future } from "./future.ts";

/** The captured output of a command. Both fields are empty if `printToConsole` is true. */
export interface RunResult {
  stdout: string;
  stderr: string;
}

function readAndCloseFile(descriptor: number): string {
  const text = Buffer.concat([...readBlocks(descriptor)]).toString();
  fs.closeSync(descriptor);
  return text;
}

/**
 * Runs the shell `command` synchronously, and throws unless `command` exits with status 0. With `unref: true`, starts
 * `command` as a detached process that continues after this process exits.
 */
export function run(command: string, printToConsole = true, options: { unref?: boolean } = {}): Future<RunResult> {
  const { spawn, spawnSync } = process.getBuiltinModule("node:child_process");
  if (options?.unref) {
    const output = printToConsole ? "inherit" : "ignore";
    spawn(command, { shell: true, detached: true, stdio: ["ignore", output, output] }).unref();
    return Future({ stdout: "", stderr: "" });
  }
  // Captures to files instead of pipes, because a daemon started by `command` would keep a pipe open.
  const files = printToConsole ? [] : [openAnonymousTempFile(), openAnonymousTempFile()];
  const { status, signal, error } = spawnSync(command, {
    shell: true,
    stdio: printToConsole ? "inherit" : ["inherit", ...files],
  });
  const [stdout = "", stderr = ""] = files.map(readAndCloseFile);
  if (error) throw error;
  if (status === 0) return Future({ stdout, stderr });
  const exitDescription = signal ? `was killed by ${signal}` : `exited with ${status}`;
  const lastLines = (stderr || stdout).trimEnd().split("\n").slice(-20).join("\n");
  const failure = new FitoutError(
    signal ? "ESIGNAL" : "EEXIT",
    `"${command}" ${exitDescription}\n${lastLines}`.trimEnd(),
  );
  throw Object.assign(failure, { exitCode: status, stdout, stderr });
}
