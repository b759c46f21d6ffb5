import os from "node:os";
import { preferBuiltIns } from "../core/util/built-in-names.ts";
import { FitoutError } from "../core/util/errors.ts";
import type { Services } from "../core/host/types.ts";
import { scanArguments } from "../plugins/ui/cli/arguments.ts";
import { Printer } from "../plugins/ui/cli/printer.ts";
import type { Streams } from "../sdk/contract/cli.ts";
import { createHost } from "./create-host.ts";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
/** Signals are debounced, because `npm run` and shell wrappers forward a signal that the terminal already sent. */
const SIGNAL_DEBOUNCE_MS = 500;

/** Calls `listener` on each of `SIGNALS` with the conventional exit status, 128 + the signal number. */
function addSignalListener(listener: (status: number) => void) {
  let lastSignalTime = 0;
  for (const signal of SIGNALS) {
    process.on(signal, () => {
      if (Date.now() - lastSignalTime < SIGNAL_DEBOUNCE_MS) return;
      lastSignalTime = Date.now();
      listener(128 + os.constants.signals[signal]);
    });
  }
}

/** Calls `listener` if the event loop is still empty after the other `beforeExit` listeners have run. */
function addEmptyEventLoopListener(listener: (error: FitoutError, isFirst: boolean) => void) {
  const hint = "Check for an installer, manager or plugin that never calls its callback.";
  let beforeExitCount = 0;
  process.on("beforeExit", () => {
    setImmediate(() => {});
    if (++beforeExitCount % 2 !== 0) return;
    listener(
      new FitoutError("ESTALLED", "the event loop is empty, but the command has not finished", { hint }),
      beforeExitCount === 2,
    );
  });
}

/** Returns the standard streams. If `json` is set, redirects `process.stdout` to stderr for installers and plugins. */
function configureStreams(json: boolean): Streams {
  // Opens stdout before stderr, so that `stdout.columns` is already updated when stderr emits `resize`.
  const { stdout, stderr } = process;
  // A closed pipe (EPIPE) or a terminal hangup (EIO) must not abort a running task.
  for (const stream of [stdout, stderr]) stream.on("error", () => {});
  if (json) Object.defineProperty(process, "stdout", { get: () => stderr });
  return {
    get stdin() {
      return process.stdin;
    },
    stdout,
    stderr,
  };
}

/** Waits until the buffered writes of `stream` are flushed, because `process.exit` would discard them. */
async function flushStream(stream: NodeJS.WriteStream): Promise<void> {
  if (stream.writable && stream.writableLength > 0) await new Promise((resolve) => stream.write("", resolve));
}

/** Runs the CLI as the main program: configures the streams, installs signal handlers, and exits the process. */
export async function runCommand(argv: readonly string[], alias?: string): Promise<never> {
  const { positionals, json, verbose, config, plugins } = scanArguments(argv);
  const streams = configureStreams(json);
  const printer = new Printer(streams, {
    env: process.env,
    json,
    verbose,
    events: positionals[0] === "install" || positionals[0] === "add",
  });
  let status: number | undefined;
  let signalStatus: number | undefined;

  /** Reports an `error` that occurred outside a command, and returns the exit status. */
  function reportFatalError(error: unknown): number {
    const failureStatus = printer.reportError(error);
    if (status === undefined) printer.finishJsonOutput(failureStatus);
    return status ?? failureStatus;
  }
  const exitProcess = (code: number) => process.exit(code === 0 ? 0 : (signalStatus ?? code));
  const exitWithError = (reason: unknown = new FitoutError("ECANCELLED", "the command was cancelled")) =>
    exitProcess(reportFatalError(reason));

  let interrupt: (reason?: unknown) => void = exitWithError;
  addSignalListener((code) => {
    signalStatus ??= code;
    interrupt();
  });
  process.on("uncaughtException", (error) =>
    interrupt(error ?? `an installer or a plugin threw ${String(error)} instead of an Error`),
  );
  addEmptyEventLoopListener((error, isFirst) => (isFirst ? interrupt(error) : exitWithError(error)));

  try {
    const host = await createHost({ config, plugins, debug: verbose });
    const { cli, installer } = preferBuiltIns(host.services) as Partial<Services>;
    if (!cli) {
      const hint = 'Add "fitout/plugins/cli" to the config.';
      throw new FitoutError("EUSAGE", 'no plugin in the config provides the "cli" service', { hint });
    }
    interrupt = cli.interrupt;
    status = await cli.run(argv, streams, { alias });
    // A plugin may have started an installer session during plugin setup.
    interrupt = () => void host.close();
    if (!signalStatus) for (const error of (await installer?.idle()) ?? []) printer.reportWarning(error);
    await host.close();
  } catch (error) {
    status = reportFatalError(error);
  }
  const finalStatus = status;
  interrupt = () => exitProcess(finalStatus);
  // Restores the default signal handling, so that a signal can end the process while it blocks on a full pipe.
  for (const signal of SIGNALS) process.removeAllListeners(signal);
  await Promise.all([streams.stdout, streams.stderr].map(flushStream));
  // Exits explicitly: a timer or socket leaked by an installer would keep the process alive.
  return exitProcess(finalStatus);
}
