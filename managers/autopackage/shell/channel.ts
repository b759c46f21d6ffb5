// This module is the server for calls from bash to Node; assets/shell/channel.sh is the client. The client writes a
// request to `<pid>.request`, then writes its PID to the shared named pipe in a single atomic write. The client blocks
// on a per-process pipe until the server deletes the request file, then sources `<pid>.reply`. Concurrent clients
// therefore share no buffer, and the protocol does not use the client's stdin or stdout.
import fs from "node:fs";
import net from "node:net";
import path from "node:path";
import readline from "node:readline";
import { quoteShellArg } from "fitout/sdk";

export interface ShellReply {
  /** The exit status. Default: 0. */
  status?: number;
  /** Lines to write to the caller's stdout. */
  output?: string[];
  /** A message to write to the caller's stderr. */
  error?: string;
  variables?: Record<string, string | string[]>;
}

/**
 * Handles one shell call with the arguments `args`. `resolve` resolves a path against the caller's working directory.
 * A return value of `true` maps to exit status 0, and `false` maps to exit status 1.
 */
export type ShellCall = (
  args: string[],
  resolve: (file: string) => string,
) => ShellReply | boolean | void | Promise<ShellReply | boolean | void>;

export type ShellCalls = Record<string, ShellCall>;

function serializeReply({ status = 0, output = [], error, variables = {} }: ShellReply): string {
  const formatShellValue = (text: string | string[]) =>
    Array.isArray(text) ? `(${text.map(quoteShellArg).join(" ")})` : quoteShellArg(text);
  return [
    ...Object.entries(variables).map(([name, text]) => `${name}=${formatShellValue(text)}`),
    ...output.map((line) => `printf '%s\\n' ${quoteShellArg(line)}`),
    ...(error === undefined ? [] : [`_apkg_print_error ${quoteShellArg(error)}`]),
    `_apkg_status=${status}\n`,
  ].join("\n");
}

/**
 * Reads requests from the named pipe "calls" in `directory`, and dispatches the requests sequentially to the handlers
 * in `calls`. Returns a function that stops the server and deletes `directory`.
 */
export function serveShellCalls(
  directory: string,
  calls: ShellCalls,
  onError: (error: unknown) => ShellReply,
): () => Promise<void> {
  // With `O_RDWR`, opening the pipe never blocks, and a caller's exit does not cause an EOF.
  const readWriteFlags = fs.constants.O_RDWR | fs.constants.O_NONBLOCK;
  const socket = new net.Socket({ fd: fs.openSync(path.join(directory, "calls"), readWriteFlags), writable: false });
  let queue = Promise.resolve();

  async function dispatchRequest(pipePath: string): Promise<ShellReply> {
    try {
      const [cwd = "", name = "", ...args] = fs.readFileSync(`${pipePath}.request`, "utf8").split("\0").slice(0, -1);
      if (!Object.hasOwn(calls, name))
        return { status: 1, error: `the shell API call "${name}" is not available in the current section` };
      const result = await calls[name]!(args, (file) => path.resolve(cwd, file));
      return typeof result === "object" ? result : { status: result === false ? 1 : 0 };
    } catch (error) {
      return onError(error);
    }
  }

  async function handleRequest(pipePath: string) {
    const reply = await dispatchRequest(pipePath);
    const pipe = fs.openSync(pipePath, readWriteFlags);
    try {
      fs.writeFileSync(`${pipePath}.reply`, serializeReply(reply));
    } finally {
      fs.rmSync(`${pipePath}.request`, { force: true });
      fs.writeSync(pipe, "\n");
      fs.closeSync(pipe);
    }
  }

  readline.createInterface({ input: socket }).on("line", (pid) => {
    if (/^\d+$/.test(pid))
      queue = queue.then(() => handleRequest(path.join(directory, pid))).catch((error) => void onError(error));
  });
  return async () => {
    socket.destroy();
    await queue;
    fs.rmSync(directory, { recursive: true, force: true, maxRetries: 3 });
  };
}
