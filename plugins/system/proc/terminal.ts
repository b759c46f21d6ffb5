import fs from "node:fs";
import type { Readable, Writable } from "node:stream";
import { promisify } from "node:util";
import { type Channel, type ChannelRequest, startGuard } from "./channel.ts";
import { type Machine, removeDirectory, createTempDirectory } from "./machine.ts";
import type { TerminalInput } from "../../../sdk/contract/proc.ts";

export interface Keyboard extends TerminalInput {
  sendEndOfFile(): void;
}

export interface PseudoTerminal extends Channel {
  keyboard: Keyboard;
  /** The arguments to prepend to a command line in order to run the command in this terminal. */
  prefix: string[];
  /** An alternative to `prefix` that does not redirect stdio. The command can access the terminal only as /dev/tty. */
  auxiliaryPrefix: string[];
}

/**
 * A script that opens the device as the controlling terminal and runs the command. `set -m` returns the shell to the
 * foreground on exit, so daemons do not receive SIGHUP. Suspending is disabled, as no shell could resume the job.
 */
const SESSION_LEADER = `exec <>"$0" >&0 2>&0; stty susp undef -ixon iutf8 2>/dev/null; trap : TERM; set -m; "$@"; exit`;

const AUXILIARY_SESSION_LEADER = `exec 9<>"$0"; stty -echo <&9; trap : TERM; set -m; "$@" 9<&-; exit`;

const END_OF_FILE = "\x04";
export const CONCEAL = "\x1b[8m";
export const REVEAL = "\x1b[28m";

/**
 * Opens a pty of `columns` by `rows`, or returns `undefined` if node-pty is missing or allocation fails. node-pty's
 * `spawn` is not used, because that function loses output and reports termination by a signal as success.
 */
export async function openTerminal(
  machine: Machine,
  { columns, rows }: { columns: number; rows: number },
  { files, onText }: ChannelRequest,
): Promise<PseudoTerminal | undefined> {
  const directory = createTempDirectory(machine, files);
  let native: typeof import("node-pty").native, pair;
  try {
    ({ native } = await import("node-pty"));
    pair = native.open(columns || 80, rows || 24);
  } catch {
    removeDirectory(directory);
    return undefined;
  }
  const { master, slave, pty: device } = pair;
  // Open two descriptors, because the command may make `fd` non-blocking and `sentinelFd` must remain blocking.
  const openDevice = () => fs.openSync(device, fs.constants.O_WRONLY | fs.constants.O_NOCTTY);
  const [fd, sentinelFd] = [openDevice(), openDevice()];
  // Every child would inherit `slave`, including the guard, which would then never read EOF.
  fs.closeSync(slave);
  // Node treats a hangup after a short read as EOF, but a pty returns at most 4 KiB per read, so output would be
  // lost. `cat` reads to the actual EOF.
  const readToEnd = forwardOutput(startGuard(machine, directory, "cat ||", master).stdout!, onText);
  const inputStream = fs.createWriteStream("", { fd: master }).on("error", () => {});
  return {
    fd,
    directory,
    prefix: ["/bin/sh", "-c", SESSION_LEADER, device],
    auxiliaryPrefix: ["/bin/sh", "-c", AUXILIARY_SESSION_LEADER, device],
    keyboard: {
      write: (text) => inputStream.write(text),
      sendEndOfFile: () => inputStream.write(END_OF_FILE),
      resize(columns, rows) {
        if (!inputStream.destroyed && columns > 0 && rows > 0) native.resize(master, columns, rows, 0, 0);
      },
    },
    async close() {
      // Remove the directory first, so that the guard need not spawn `rm`.
      removeDirectory(directory);
      await readToEnd(sentinelFd);
      [fd, sentinelFd].forEach((descriptor) => fs.closeSync(descriptor));
      inputStream.destroy();
    },
  };
}

/**
 * Forwards `source` to `onText`. A daemon may hold the terminal open indefinitely, so the returned function writes a
 * sentinel to `fd`, after the command's output, and waits until the sentinel is read from `source`.
 */
function forwardOutput(source: Readable, onText: ChannelRequest["onText"]): (fd: number) => Promise<void> {
  const sentinel = `#${Math.random().toFixed(16).slice(2)}#`;
  let closing = false;
  let pendingText = "";
  const ended = new Promise((resolve) => source.on("close", resolve));
  source.setEncoding("utf8").on("data", (chunk: string) => {
    if (!closing) return onText(chunk);
    const text = pendingText + chunk;
    const sentinelIndex = text.indexOf(sentinel);
    const end = sentinelIndex < 0 ? alignToCodePoint(text, text.length - sentinel.length) : sentinelIndex;
    pendingText = text.slice(end);
    if (sentinelIndex >= 0) source.destroy().removeAllListeners("data");
    if (end > 0) onText(text.slice(0, end));
  });
  return async (fd) => {
    closing = true;
    await promisify(fs.write)(fd, sentinel).catch(() => source.destroy());
    await ended;
  };
}

/** Returns `index`, adjusted so that it does not split a surrogate pair in `text`. */
function alignToCodePoint(text: string, index: number): number {
  return Math.max(0, /[\udc00-\udfff]/.test(text[index] ?? "") ? index - 1 : index);
}

/** Emulates a terminal's line discipline over the pipe `stdin`: echo, erase and line buffering. */
export function createLineEditor(stdin: Writable, echo: (text: string) => void): Keyboard {
  let line: string[] = [];
  const flushLine = (end: string) => {
    stdin.write(line.join("") + end);
    line = [];
  };
  const sendEndOfFile = () => (line.length > 0 ? flushLine("") : stdin.end());
  return {
    write(text) {
      for (const key of text.replaceAll("\r\n", "\n")) {
        if (key === END_OF_FILE) sendEndOfFile();
        else if (key === "\x7f" || key === "\b") echo(line.pop() ? "\b \b" : "");
        else if (key === "\r" || key === "\n") {
          echo("\n");
          flushLine("\n");
        } else {
          echo(key);
          line.push(key);
        }
      }
    },
    sendEndOfFile,
    resize() {},
  };
}
