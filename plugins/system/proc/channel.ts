import type { ChildProcess } from "node:child_process";
import type { Options } from "execa";
import { spawnChild } from "./child.ts";
import { type Machine, STANDARD_PATH } from "./machine.ts";

/** A pipe or pseudo-terminal that transmits one command's output to this process. */
export interface Channel {
  /** The descriptor that the command writes to. */
  fd: number;
  /** The command's temporary directory, which contains `ChannelRequest.files` until `close` is called. */
  directory: string;
  /** Closes the channel after the command has exited. Resolves when all output has been passed to `onText`. */
  close(): void | Promise<void>;
}

export interface ChannelRequest {
  files: Record<string, string>;
  onText(text: string): void;
}

/**
 * Starts a guard process that runs `script`, drains `input` until EOF, and then removes `directory`. Draining protects
 * dpkg and daemons from SIGPIPE, SIGHUP and a full buffer when fitout stops reading or is killed. The guard has no
 * process mark, because the guard must outlive the processes that `stopProcessTrees` terminates.
 */
export function startGuard({ c9 }: Machine, directory: string, script: string, input: number | "pipe"): ChildProcess {
  const code = `trap '' HUP INT TERM PIPE; ${script} cat >/dev/null; [ ! -d "$0" ] || rm -rf "$0"`;
  const { child } = spawnChild("/bin/sh", ["-c", code, directory], {
    cwd: "/",
    env: { PATH: `${STANDARD_PATH}:${c9.env.PATH ?? ""}` },
    stdio: [input, "pipe", "ignore"] as Options["stdio"],
  });
  child.unref();
  return child;
}
