import path from "node:path";
import { stripVTControlCharacters } from "node:util";
import { FitoutError, throwIfCancelled } from "../../../core/util/errors.ts";
import { redact } from "../../../core/util/redact.ts";
import { quoteShellArg } from "../../../core/util/shell-quote.ts";
import { launchCommand, type LaunchRequest } from "./launch.ts";
import type { Machine } from "./machine.ts";
import { isRetryableMessagePrefix } from "./sudo.ts";
import { CONCEAL, REVEAL } from "./terminal.ts";
import type { CommandOptions, CommandResult, ScriptOptions, Supervision } from "../../../sdk/contract/proc.ts";

export { createSparePipe } from "./pipe.ts";

const MAX_OUTPUT_LENGTH = 64 * 1024;
const ERROR_OUTPUT_LINES = 20;
/** The number of password attempts for doas, equal to sudo's default. */
const MAX_ATTEMPTS = 3;

/**
 * A `read` wrapper that prints the prompt and hides input when stdin is not a terminal, which the bash builtin does
 * not. The code is joined into one line to preserve the script's line numbers.
 */
const READ_OVER_PIPE = [
  `[ -t 0 ] || read() { local OPTIND=1 OPTARG _option _status=0 _end=; if [ -S /dev/stdin ]; then`,
  `while getopts :a:d:i:n:N:p:t:u:ers _option; do case $_option in`,
  `p) printf %s "$OPTARG" >&2 ;; s) _end='${REVEAL}' ;; esac; done; fi;`,
  `printf %s "\${_end:+${CONCEAL}}" >&2; builtin read "$@" || _status=$?; printf %s "$_end" >&2; return $_status; };`,
].join(" ");

export function runCommand(
  machine: Machine,
  command: string,
  args: readonly string[],
  options: CommandOptions & Supervision,
) {
  return runCommandWithRetries(machine, path.basename(command), { ...options, command, args: () => args });
}

/** Runs `code` in bash from a file, because an argument is limited to 128 KiB and is visible in the process list. */
export function runScript(machine: Machine, code: string, options: ScriptOptions & Supervision) {
  const { args = [], interactive = true } = options;
  const preamble = interactive && options.terminal ? READ_OVER_PIPE : "";
  return runCommandWithRetries(machine, "the script", {
    ...options,
    interactive,
    command: "bash",
    files: { script: code },
    args: (directory) => [
      "-c",
      `${preamble} eval "$(<${quoteShellArg(path.join(directory, "script"))})"`,
      ...(args.length > 0 ? args : ["bash"]),
    ],
  });
}

async function runCommandWithRetries(
  machine: Machine,
  subject: string,
  request: LaunchRequest,
  attempt = 1,
): Promise<CommandResult> {
  let tail = "";
  // Buffer output that may be a retryable sudo or doas error, so that `onOutput` does not receive a retried error.
  let bufferedOutput: string | undefined = request.privileged ? "" : undefined;
  const flushOutput = () => {
    if (bufferedOutput) request.onOutput?.(bufferedOutput);
    bufferedOutput = undefined;
  };
  const stopController = new AbortController();
  const stopCommand = (reason: Error) => stopController.abort(reason);
  const { finished } = await launchCommand(machine, {
    ...request,
    signal: request.monitor
      ? AbortSignal.any([stopController.signal, request.signal ?? stopController.signal])
      : request.signal,
    screen: request.interactive && request.input === undefined ? request.terminal?.size() : undefined,
    onOutput(text) {
      tail = tail.length > 2 * MAX_OUTPUT_LENGTH ? tail.slice(-MAX_OUTPUT_LENGTH) + text : tail + text;
      if (bufferedOutput === undefined) request.onOutput?.(text);
      else if (!isRetryableMessagePrefix((bufferedOutput += text))) flushOutput();
      request.monitor?.(text, stopCommand);
    },
  });
  const { exitCode, signal, passwordError, shouldRetry } = await finished;
  const isRetrying = exitCode !== 0 && shouldRetry && attempt < MAX_ATTEMPTS;
  if (!isRetrying) flushOutput();
  throwIfCancelled(request.signal);

  const output = tail.slice(-MAX_OUTPUT_LENGTH).replaceAll("\r\n", "\n");
  if (exitCode === 0) return { exitCode, output };
  stopController.signal.throwIfAborted();
  if (passwordError) throw passwordError;
  if (isRetrying) return runCommandWithRetries(machine, subject, request, attempt + 1);
  if (signal)
    throw new FitoutError("ESIGNAL", `${subject} was killed by ${signal}`, { output: formatOutputTail(output) });
  if (request.allowFailure) return { exitCode, output };
  throw new FitoutError("EEXIT", `${subject} failed with exit code ${exitCode}`, { output: formatOutputTail(output) });
}

function formatOutputTail(output: string): string | undefined {
  return (
    redact(stripVTControlCharacters(output).trimEnd().split("\n").slice(-ERROR_OUTPUT_LINES).join("\n")) || undefined
  );
}
