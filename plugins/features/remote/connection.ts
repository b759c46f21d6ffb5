import fs from "node:fs";
import { createInterface } from "node:readline";
import { execa } from "execa";
import { getAssetPath } from "../../../core/util/package-files.ts";
import { quoteShellArg } from "../../../core/util/shell-quote.ts";
import type { Environment } from "../../../sdk/contract/c9.ts";

const STATUS_LINE = /^fitout-status (\d+)$/;
const MAX_STDERR_LINES = 20;
const STDERR_DRAIN_TIMEOUT_MS = 500;

export interface CallOptions {
  /** The path of a file to stream to the agent's stdin after the command line. */
  file?: string;
  onLine?(line: string): void;
}

/**
 * An ssh process that runs assets/agent.sh on the remote host.
 * Each fitout command uses a single connection, so that the user authenticates only once.
 */
export class Connection {
  /** Resolves to `true` when the agent is ready, or to `false` if the connection closes first. */
  readonly ready: Promise<boolean>;
  /** The most recent lines that ssh and the remote processes wrote to stderr. */
  readonly stderrLines: string[] = [];
  onErrorLine: ((line: string) => void) | undefined;
  readonly #ssh;
  readonly #lines: AsyncIterator<string, undefined>;
  readonly #exited: Promise<unknown>;
  #open = true;

  /** `preamble` is a shell script that defines the functions that the agent calls. */
  constructor(sshArguments: readonly string[], preamble: string, { env, cwd }: { env: Environment; cwd: string }) {
    // Ctrl-C also sends SIGINT to ssh, which must ignore the signal in order to relay the result of the rollback.
    this.#ssh = execa("/bin/sh", ["-c", 'trap "" INT; exec ssh "$@"', "ssh", ...sshArguments, "sh"], {
      env,
      cwd,
      extendEnv: false,
      buffer: false,
      reject: false,
      cleanup: false,
    });
    this.#exited = this.#ssh;
    // The proxy process of a shared connection (ControlPersist) holds `stderr` open after ssh exits.
    this.#ssh.on("exit", () => setTimeout(() => this.#ssh.stderr.destroy(), STDERR_DRAIN_TIMEOUT_MS).unref());
    void this.#exited.then(() => (this.#open = false));
    // Ignore write errors: `#readResponse` detects a closed connection when stdout ends.
    this.#ssh.stdin.on("error", () => {});
    this.#lines = createInterface({ input: this.#ssh.stdout })[Symbol.asyncIterator]();
    createInterface({ input: this.#ssh.stderr }).on("line", (line) => {
      if (line.trim() === "") return;
      if (this.stderrLines.push(line) > MAX_STDERR_LINES) this.stderrLines.shift();
      this.onErrorLine?.(line);
    });
    // The braces make the shell parse the whole script before execution, so the agent can read the rest of stdin.
    this.#ssh.stdin.write(`{\n${preamble}\n${fs.readFileSync(getAssetPath("remote", "agent.sh"), "utf8")}\nexit\n}\n`);
    this.ready = this.#readResponse().then((status) => status !== undefined);
  }

  get isOpen(): boolean {
    return this.#open && !this.#ssh.stdin.writableEnded;
  }

  /**
   * Calls the agent function `args[0]` with the remaining `args`. Resolves to the function's exit status, or to
   * `undefined` if the connection closes before the function returns.
   */
  callAgent(args: readonly string[], { file, onLine }: CallOptions = {}): Promise<number | undefined> {
    const { stdin } = this.#ssh;
    stdin.write(`${args.map(quoteShellArg).join(" ").replaceAll("\n", `'"$_newline"'`)}\n`);
    const content = file === undefined ? undefined : fs.createReadStream(file).on("error", () => this.killProcess());
    content?.pipe(stdin, { end: false });
    return this.#readResponse(onLine).finally(() => content?.destroy());
  }

  /**
   * Closes the stdin of ssh, which causes the agent to cancel the running command, send its response and clean up.
   * Resolves when ssh exits.
   */
  async close(): Promise<void> {
    this.#ssh.stdin.end();
    await this.#exited;
  }

  /** Kills the ssh process without waiting for it to exit. The agent then reads EOF, as it does after `close`. */
  killProcess(): void {
    this.#ssh.kill();
  }

  async #readResponse(onLine?: (line: string) => void): Promise<number | undefined> {
    for (;;) {
      const { value: line, done } = await this.#lines.next();
      if (done) return this.#exited.then(() => undefined);
      const status = STATUS_LINE.exec(line)?.[1];
      if (status) return Number(status);
      if (line !== "") onLine?.(line);
    }
  }
}
