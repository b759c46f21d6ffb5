import fs from "node:fs";
import path from "node:path";
import { type Context, FitoutError, quoteShellArg } from "fitout/sdk";
import { getAssetDirectory } from "../assets.ts";
import { type Variables } from "../format/shell-text.ts";
import { parseArchitectures } from "../machine.ts";
import { serveShellCalls, type ShellCalls, type ShellReply } from "./channel.ts";
import { createQueryCalls } from "./query-calls.ts";

/** The dependencies of `runScript`. An install step passes its `Context`, and a package build passes an adapter. */
export type ScriptHost = Pick<Context, "script" | "query" | "notify" | "env" | "arch">;

export interface ScriptRequest {
  /** Bash code to run with the shell API loaded. */
  code: string;
  cwd: string;
  /** The environment variables to export to the script. */
  variables: Variables;
  calls: ShellCalls;
  /** A private directory on a file system that supports named pipes. */
  tempDirectory: string;
}

export interface ScriptResult {
  exitCode: number;
  /** Whether `exitCode` is 0 and no file operation failed in a pipeline or a background job. */
  ok: boolean;
  /** The messages passed to `outputFail`, and the error messages of failed file operations that the script ignored. */
  errorMessages: string[];
  /** The source location of the last command that failed under `set -e`. */
  failedAt?: { line: number; file: string };
}

export const formatExports = (variables: Variables) =>
  Object.entries(variables)
    .map(([name, value]) => `export ${name}=${quoteShellArg(value)}\n`)
    .join("");

/** Returns whether `error` must abort the step even if the script ignores the exit status of the failed call. */
export const isInterruptionError = (error: unknown) =>
  error instanceof FitoutError && ["ECANCELLED", "ELOCKED", "ETIMEOUT"].includes(error.code);

export async function runScript(host: ScriptHost, request: ScriptRequest): Promise<ScriptResult> {
  const directory = fs.mkdtempSync(path.join(request.tempDirectory, "channel-"));
  const mkfifoResult = await host.query("mkfifo", [path.join(directory, "calls")]);
  if (mkfifoResult.exitCode !== 0)
    throw new FitoutError(
      "EFAILED",
      `cannot create a named pipe: mkfifo exited with status ${mkfifoResult.exitCode}: ${mkfifoResult.stderr.trim()}`,
    );

  const result: Omit<ScriptResult, "exitCode"> = { ok: true, errorMessages: [] };
  let interruption: Error | undefined;
  const reportedMessages = new Set<string>();
  const { CPUARCHITECTURES, CPUARCHITECTURE = "" } = request.variables;
  const calls: ShellCalls = {
    ...createQueryCalls(host, parseArchitectures(CPUARCHITECTURES || CPUARCHITECTURE)),
    ...request.calls,
    emitMessage([level, text = ""]) {
      if (!reportedMessages.has(text)) host.notify(level === "warning" ? level : "info", text);
      reportedMessages.add(text);
    },
    recordError: ([text = ""]) => void result.errorMessages.push(text),
    markScriptFailed([text = ""]) {
      result.errorMessages.push(text);
      result.ok = false;
    },
    recordFailureLocation: ([file = "", line]) => void (result.failedAt = { file, line: Number(line) }),
  };
  const close = serveShellCalls(directory, calls, (error): ShellReply => {
    if (isInterruptionError(error)) interruption = error as Error;
    const { message, place: location, details = [] } = error as FitoutError;
    const locationPrefix = location ? `${location.file}${location.line ? `:${location.line}` : ""}: ` : "";
    return { status: 1, error: [locationPrefix + message, ...details].join("; ") };
  });

  const mainScript = path.join(directory, "main");
  const preamble = `_apkg_channel=${quoteShellArg(directory)} _apkg_host_pid=${process.pid} _apkg_api=${quoteShellArg(getAssetDirectory("shell"))}`;
  let exitCode;
  try {
    fs.writeFileSync(
      mainScript,
      `${preamble}\nsource "$_apkg_api/api.sh"\n${formatExports(request.variables)}${request.code}\n`,
    );
    ({ exitCode } = await host.script(`source ${quoteShellArg(mainScript)}`, { cwd: request.cwd, allowFailure: true }));
  } finally {
    await close();
  }
  if (interruption) throw interruption;
  return { ...result, exitCode, ok: result.ok && exitCode === 0 };
}
