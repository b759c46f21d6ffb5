// Uses a FIFO, because Node's pipes are sockets, on which `echo > /dev/stderr` fails. Creating a FIFO spawns processes,
// so a FIFO that no daemon holds open is reused for the next command.
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { StringDecoder } from "node:string_decoder";
import { getErrorCode, FitoutError } from "../../../core/util/errors.ts";
import { type Channel, type ChannelRequest, startGuard } from "./channel.ts";
import { type Machine, type NamedPipe, removeDirectory, createTempDirectory, writeFiles } from "./machine.ts";

/** The guard prints a newline once the FIFO exists, and does not read the FIFO until its stdin closes. */
const CREATE_PIPE_SCRIPT = `mkfifo "$0/output" || exit; exec 3<>"$0/output" 4<"$0/output" 3>&-; echo; read -r _; exec <&4 4<&-;`;

const MAX_POLL_INTERVAL_MS = 16;

/** The maximum pipe capacity. `drainPipe` stops after this many bytes, so a daemon cannot block the event loop. */
const PIPE_BYTES = 2 ** 20;

const getFifoPath = (directory: string) => path.join(directory, "output");

async function createPipe(machine: Machine, files: ChannelRequest["files"]): Promise<NamedPipe> {
  const directory = createTempDirectory(machine, files);
  const guard = startGuard(machine, directory, CREATE_PIPE_SCRIPT, "pipe");
  const pipe = {
    directory,
    isGuarded: () => guard.pid !== undefined && guard.exitCode === null && guard.signalCode === null,
    transferToGuard() {
      removeDirectory(directory);
      guard.stdin?.destroy();
    },
    async discard() {
      const guardClosed = pipe.isGuarded() && once(guard, "close");
      guard.ref();
      guard.kill("SIGKILL");
      pipe.transferToGuard();
      await guardClosed;
      // Node releases the process handle at the end of this event loop iteration.
      await new Promise(setImmediate);
    },
  };
  const guardOutput = guard.stdout;
  const isCreated = guardOutput && (await once(guardOutput, "readable")) && guardOutput.read() !== null;
  guardOutput?.destroy();
  if (isCreated) return pipe;
  await pipe.discard();
  throw new FitoutError("EFAILED", `mkfifo could not create a pipe in ${directory}`);
}

/** Stores `pipe` in `machine.sparePipe` for reuse. Discards `pipe` if a spare exists or the plugin is unloaded. */
function storeSparePipe(machine: Machine, pipe: NamedPipe): void {
  if (machine.sparePipe || machine.unloaded) void pipe.discard();
  else machine.sparePipe = pipe;
}

export async function createSparePipe(machine: Machine): Promise<void> {
  if (!machine.sparePipe && !machine.unloaded) storeSparePipe(machine, await createPipe(machine, {}));
}

/**
 * Removes and returns `machine.sparePipe`, after writing `files` to its directory. Returns `undefined` if the pipe is
 * unusable, because a script may have emptied the temporary directory or filled the volume.
 */
function takeSparePipe(machine: Machine, files: ChannelRequest["files"]): NamedPipe | undefined {
  const pipe = machine.sparePipe;
  machine.sparePipe = undefined;
  try {
    if (pipe?.isGuarded() && fs.lstatSync(getFifoPath(pipe.directory)).isFIFO()) {
      writeFiles(pipe.directory, files);
      return pipe;
    }
  } catch {
    // The caller creates a new pipe.
  }
  void pipe?.discard();
  return undefined;
}

/** Reads the available bytes from `fd`, and calls `onBytes` per read. Returns true at EOF, when no writer remains. */
function drainPipe(fd: number, buffer: Buffer, onBytes: (count: number) => void): boolean {
  try {
    for (let total = 0; total <= PIPE_BYTES;) {
      const count = fs.readSync(fd, buffer);
      if (count === 0) return true;
      onBytes(count);
      total += count;
    }
  } catch (error) {
    if (getErrorCode(error) !== "EAGAIN") throw error;
  }
  return false;
}

export async function openPipe(machine: Machine, { files, onText }: ChannelRequest): Promise<Channel> {
  const pipe = takeSparePipe(machine, files) ?? (await createPipe(machine, files));
  const { directory } = pipe;
  const readFd = fs.openSync(getFifoPath(directory), fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  const fd = fs.openSync(getFifoPath(directory), fs.constants.O_WRONLY);

  const buffer = Buffer.allocUnsafe(64 * 1024);
  const decoder = new StringDecoder();
  const emitText = (text: string) => text && onText(text);
  let pollIntervalMs = 1;
  const onBytes = (count: number) => {
    pollIntervalMs = 1;
    emitText(decoder.write(buffer.subarray(0, count)));
  };
  // Poll `readFd`, because Node can watch a descriptor only through a socket, which would also own the descriptor.
  // A worker thread would then close `readFd` again on exit, when the number may refer to another file.
  const pollPipe = () => {
    pollIntervalMs = Math.min(2 * pollIntervalMs, MAX_POLL_INTERVAL_MS);
    drainPipe(readFd, buffer, onBytes);
    timer = setTimeout(pollPipe, pollIntervalMs);
  };
  let timer = setTimeout(pollPipe, pollIntervalMs);

  return {
    fd,
    directory,
    close() {
      let isReusable = false;
      try {
        fs.closeSync(fd);
        isReusable = drainPipe(readFd, buffer, onBytes);
        emitText(decoder.end());
      } finally {
        clearTimeout(timer);
        fs.closeSync(readFd);
        if (!isReusable) pipe.transferToGuard();
        else {
          for (const name of Object.keys(files)) fs.rmSync(path.join(directory, name), { force: true });
          storeSparePipe(machine, pipe);
        }
      }
    },
  };
}
