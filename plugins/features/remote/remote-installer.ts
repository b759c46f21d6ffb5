import { FitoutError, throwIfCancelled, toFitoutError } from "../../../core/util/errors.ts";
import type { Invocation } from "../../../sdk/contract/cli.ts";
import type {
  Installable,
  InstallEvent,
  InstallOptions,
  InstallResult,
  LoadedInstaller,
} from "../../install/engine/types.ts";
import { confirmReplacements } from "./confirm.ts";
import type { Connection } from "./connection.ts";
import { createConnectionLostError, uploadBundle, type RemoteFlags, type RemoteServices } from "./upload.ts";
import { parseEvent, parseFailure, parsePlan, parseUninstallResult, deserializeError } from "./messages.ts";

type RemoteCommand = "install" | "plan" | "uninstall";
type DoneEvent = Extract<InstallEvent, { type: "done" }>;

function validateFlags({ proc }: RemoteServices, { host, sshConfig }: Partial<RemoteFlags>): void {
  if (host === undefined) throw new FitoutError("EUSAGE", `${sshConfig ? "--ssh-config" : "--into"} requires --host`);
  if (!/^[^\s-]\S*$/.test(host)) {
    throw new FitoutError("EUSAGE", `--host: "${host}" is not a valid SSH destination`, {
      hint: "Use an ssh destination: host, user@host or ssh://user@host:port.",
    });
  }
  if (!proc.which("ssh")) {
    throw new FitoutError("EUSAGE", '--host requires the command "ssh", which is not on PATH', {
      hint: "Install the OpenSSH client.",
    });
  }
}

function formatFlags(command: RemoteCommand, options: InstallOptions, { tasks }: LoadedInstaller): string[] {
  if (command === "uninstall")
    return (["force", "packages"] as const).flatMap((flag) => (options[flag] ? `--${flag}` : []));
  const { force, reset, prune, offline, locked, prefix, atomic, jobs, keepGoing, diff, yes } = options;
  const commandValues = command === "install" ? { yes, atomic, jobs, "keep-going": keepGoing } : { diff };
  const values = { force, reset, prune, offline, locked, prefix, ...commandValues };
  const getTaskName = (task: string | number) => (typeof task === "number" ? tasks[task]!.name : task);
  return [
    ...Object.entries(values).flatMap(([flag, value]) => {
      if (value === undefined || value === false) return [];
      return value === true ? `--${flag}` : `--${flag}=${value}`;
    }),
    ...(["only", "with", "without", "skip"] as const).flatMap((flag) =>
      (options[flag] ?? []).map((task) => `--${flag}=${getTaskName(task)}`),
    ),
  ];
}

/**
 * Returns a `FITOUT_SENT_NAME=value` assignment for each name in `source.variables` that is set locally.
 * The remote fitout uses the value as a fallback if `NAME` is unset on the remote host.
 */
function formatEnvAssignments({ c9 }: RemoteServices, { source }: LoadedInstaller): string[] {
  const names = (source.variables ?? []).filter((name) => /^\w+$/.test(name) && c9.env[name] !== undefined);
  return names.map((name) => `FITOUT_SENT_${name}=${c9.env[name]}`);
}

/** Returns a `FITOUT_VAR_N=name=value` assignment for each entry of `vars`, for the remote fitout to read. */
function formatVarAssignments({ vars = {} }: InstallOptions): string[] {
  return Object.entries(vars).map(([name, value], index) => `FITOUT_VAR_${index + 1}=${name}=${value}`);
}

/** Validates the installer at `path` locally, and returns an `Installable` that runs the installer on `--host`. */
export async function openRemoteInstaller(services: RemoteServices, path: string, invocation: Invocation) {
  const { host, into: targetDirectory } = invocation.flags as unknown as RemoteFlags;
  validateFlags(services, invocation.flags);
  const installer = await services.engine.open(path, { vars: invocation.vars });
  const { name, version, introduction, tasks } = installer;
  let connection: Connection;
  try {
    // Connect here rather than in `install`, so that ssh prompts before a frontend takes control of the terminal.
    connection = await uploadBundle(services, installer, invocation, {
      signal: invocation.signal,
      onEvent: invocation.report,
    });
  } catch (error) {
    installer.close();
    throw error;
  }

  /**
   * Runs `command` in the remote bundle, and passes each output line to `onLine`.
   * Returns a fallback error, which the caller throws if the output contains no result.
   */
  async function runRemoteCommand(
    command: RemoteCommand,
    options: InstallOptions,
    handleEventLine: (line: string) => void,
  ) {
    if (!connection.isOpen) connection = await uploadBundle(services, installer, invocation, options);
    const cancelCommand = () => void connection.close();
    throwIfCancelled(options.signal);
    options.signal?.addEventListener("abort", cancelCommand);
    const flags = [
      ...formatFlags(command, options, installer),
      ...(targetDirectory === undefined ? [] : [`--into=${targetDirectory}`]),
    ];
    // Pass `vars` in the environment, because other users of the host could read a secret from the process arguments.
    const vars = command === "uninstall" ? [] : formatVarAssignments(options);
    for (const assignment of [...formatEnvAssignments(services, installer), ...vars])
      await connection.callAgent(["export", assignment]);
    const status = await connection.callAgent(["run_bundle", command, "--json", ...flags], { onLine: handleEventLine });
    options.signal?.removeEventListener("abort", cancelCommand);
    if (options.signal?.aborted) return new FitoutError("ECANCELLED", `"fitout ${command}" on ${host} was cancelled`);
    if (status === undefined) return createConnectionLostError(host, connection);
    return new FitoutError("EREMOTE", `fitout exited on ${host} with status ${status}`, {
      details: connection.stderrLines.splice(0),
    });
  }

  async function installOnHost(options: InstallOptions = {}): Promise<InstallResult> {
    const startTime = performance.now();
    const finishedTasks: InstallResult["tasks"] = [];
    let done: DoneEvent | undefined;
    const handleEventLine = (line: string) => {
      const event = parseEvent(line) ?? { type: "output", text: `${line}\n` };
      if (event.type === "task-end") finishedTasks.push({ name: event.task, status: event.status });
      if (event.type === "done") done = event;
      else options.onEvent?.(event);
    };
    const fallbackError = await confirmReplacements(options, fetchRemotePlan)
      .then(() => runRemoteCommand("install", options, handleEventLine))
      .catch(toFitoutError);

    const ok = done?.ok ?? false;
    // Close `connection` only on success, so that a retry can reuse the uploaded bundle.
    if (ok) await connection.close();
    const error = ok ? undefined : done?.error ? deserializeError(done.error) : fallbackError;
    const changed = done?.changed ?? finishedTasks.some((task) => task.status === "installed");
    const log = done?.log && `${host}:${done.log}`;
    const seconds = Math.round(performance.now() - startTime) / 1000;
    options.onEvent?.({ type: "done", ok, changed, seconds, error: error?.toJSON(), log });
    if (error) throw error;
    return { name, version, changed, tasks: finishedTasks, log };
  }

  /** Runs `command`, which prints one JSON document, and returns the document as parsed by `parseResult`. */
  async function queryRemoteHost<Result>(
    command: RemoteCommand,
    options: InstallOptions,
    parseResult: (text: string) => Result | undefined,
  ) {
    let text = "";
    const fallbackError = await runRemoteCommand(command, options, (line) => (text += line));
    const result = parseResult(text);
    if (result) return result;
    const failure = parseFailure(text);
    throw failure ? deserializeError(failure) : fallbackError;
  }

  const fetchRemotePlan = (options: InstallOptions = {}) => queryRemoteHost("plan", options, parsePlan);
  const uninstallFromHost = (options: InstallOptions) => queryRemoteHost("uninstall", options, parseUninstallResult);

  function closeInstaller() {
    void connection.close();
    installer.close();
  }

  const reloadInstaller = (): Promise<Installable> => (
    closeInstaller(),
    openRemoteInstaller(services, path, invocation)
  );

  return {
    name,
    version,
    introduction,
    tasks,
    install: installOnHost,
    plan: fetchRemotePlan,
    uninstall: uninstallFromHost,
    reload: reloadInstaller,
    close: closeInstaller,
  };
}
