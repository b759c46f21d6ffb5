// Implements the part of a task with `root: true` that runs in the unprivileged process.
import fs from "node:fs";
import path from "node:path";
import type { Services } from "../../../core/host/types.ts";
import { sha256 } from "../../../core/util/digest.ts";
import { createReference, listReferences, readVariable, VALUE_PREFIX } from "../../../core/util/env-references.ts";
import { getErrorCode, FitoutError, type ErrorJson } from "../../../core/util/errors.ts";
import { getPackageFilePath } from "../../../core/util/package-files.ts";
import { maskSecrets } from "../../../core/util/redact.ts";
import type {
  Context,
  InstallEvent,
  InstallOptions,
  Source,
  TaskToDelegate,
  Tree,
} from "../../install/engine/types.ts";
import { createReplyParser, type InstallRequest, type Reply, type Request } from "./protocol.ts";
import { partitionChangesByReadability, type RootRecord } from "./record.ts";

export interface DelegatedTask extends TaskToDelegate {
  /** The ids of the root installations that this task replaces. Set after the task has run. */
  supersededIds?: string[];
  source: Source;
  installOptions: InstallOptions;
}

type RootServices = Pick<Services, "c9" | "engine"> & Partial<Pick<Services, "lockfile">>;

/** Matches the user's environment variables that are forwarded to the root process for downloads. */
const FORWARDED_ENV_PATTERN =
  /^((https?|ftp|all|no)_proxy|SSL_CERT_(FILE|DIR)|LANG|LC_\w+|GITHUB_TOKEN|FITOUT_(MAX_|DOWNLOAD_|CACHE_|TOOL_|GITHUB_|OPENVSX_)\w+)$/i;

function createWorkerCommand(...args: string[]) {
  const program = getPackageFilePath('"root: true"', "dist", "root-task.worker.mjs");
  const env = process.versions.electron ? { ELECTRON_RUN_AS_NODE: "1" } : undefined;
  return { command: process.execPath, args: [program, ...args], env, cwd: "/", privileged: true };
}

/**
 * Installs `task` in the root process. Each version of `task` is a separate installation in root's state, so that a
 * rollback can restore the previous version. A task with an undo script or a `writes` option reuses `previous.id`,
 * because a rerun requires the previous receipt and must not be reverted by an uninstall.
 */
export async function installTaskAsRoot(
  task: DelegatedTask,
  services: RootServices,
  context: Context<unknown, RootRecord>,
) {
  const previous = context.previous[0]?.after as RootRecord | undefined;
  const defaultId = `as-root-${sha256(`${process.getuid?.()} ${context.folder} ${task.key}`).slice(0, 16)}`;
  const id = previous && (previous.hasUndoScripts || task.hasReversibleScripts) ? previous.id : defaultId;
  const supersededIds = previous ? [...previous.older, previous.id].filter((candidateId) => candidateId !== id) : [];
  const request = await createInstallRequest(id, supersededIds, task, services, context);

  // Run a no-op command first, so that a sudo failure occurs before any undo command is registered.
  await context.run("/bin/sh", ["-c", ":"], { privileged: true, cwd: "/" });
  const undo: Request =
    id === previous?.id ? { action: "recover" } : { action: "uninstall", ids: [id], home: context.home };
  const command = createWorkerCommand(JSON.stringify({ ...undo, since: Date.now() }));
  const references = listReferences(task.storable).map(
    (name) => [VALUE_PREFIX + name, createReference(name, false)] as const,
  );
  context.undoWith({ ...command, env: { ...command.env, ...Object.fromEntries(references) }, announce: true });

  const reply = await sendRootRequest(request, context);
  if (!reply || !("installed" in reply))
    throw new FitoutError("EFAILED", `the root process of the task "${task.name}" exited without an "installed" reply`);
  const { files, editedFiles, recordedAt, changes, inputs, permanent, usedPlaceholder } = reply.installed;
  // An input need not exist: it may be a glob, or a file that is created later.
  for (const { path: file, exclude, ...options } of inputs)
    if (!isAccessDenied(file))
      context.dependOn(file, { ...options, exclude: exclude === undefined ? undefined : new RegExp(exclude) });
  const lockfile = path.join(task.source.folder, "fitout.lock");
  if (fs.existsSync(lockfile) && !isAccessDenied(lockfile)) context.dependOn(lockfile);
  task.supersededIds = supersededIds;
  const after = {
    id,
    older: supersededIds,
    files,
    editedFiles,
    recordedAt,
    permanent,
    usedPlaceholder,
    ...(await partitionChangesByReadability(reply.installed, services.engine, context.signal)),
    hasUndoScripts: changes.some(({ key }) => key === undefined),
  } as RootRecord;
  // Reuse the previous `key`, so that `uninstallSupersededVersions`, not the engine, reverts the previous version.
  context.record({ key: context.previous[0]?.key ?? id, label: task.name, after });
  if (reply.changed) for (const step of permanent) context.log(`${step} cannot be undone\n`);
  return { changed: reply.changed };
}

/**
 * Uninstalls the root installations listed in `ids`. The operation is irreversible, so call this function only
 * after the new versions have been committed.
 */
export async function uninstallSupersededVersions(ids: string[], context: Context): Promise<void> {
  await sendRootRequest({ action: "uninstall", ids, home: context.home }, context);
}

export async function uninstallTaskAsRoot(record: RootRecord, { c9 }: RootServices, context: Context) {
  const { PATH, ...taskEnv } = context.options.env ?? {};
  const { home, packages, force } = context;
  const env = { ...taskEnv, ...selectReferencedVariables(record, c9.env) };
  const reply = await sendRootRequest(
    { action: "uninstall", ids: [...record.older, record.id], home, env, packages, force },
    context,
  );
  return reply && "uninstalled" in reply ? reply.uninstalled : undefined;
}

/** Returns the entries of `variables` that the root process requires to resolve the references in `data`. */
function selectReferencedVariables(data: unknown, variables: Context["env"]): Record<string, string> {
  return Object.fromEntries(
    listReferences(data).map((name) => [VALUE_PREFIX + name, readVariable(variables, name) ?? ""]),
  );
}

async function createInstallRequest(
  id: string,
  replacedIds: string[],
  task: DelegatedTask,
  services: RootServices,
  context: Context,
): Promise<InstallRequest> {
  const { source, installOptions } = task;
  // Omit the options that the user process handles itself, such as the conditions and `timeout`.
  const { when, unless, optional, ignore, timeout, vars, ...options } = task.options;
  const { name, version, plugins } = source.manifest;
  // The root process stores `options.env` for undo scripts. `PATH` is included only if the task sets `env.PATH`.
  const storableEnv = Object.entries(task.storable.env ?? {}).flatMap(([name, value]) =>
    name !== "PATH"
      ? [[name, value] as const]
      : options.env?.PATH === undefined
        ? []
        : [[name, options.env.PATH] as const],
  );
  if (storableEnv.length > 0) options.env = Object.fromEntries(storableEnv);
  const manifest = {
    name: `${name ?? path.basename(source.folder)}: ${task.name} (as root)`,
    version,
    plugins: plugins?.map((entry) => (/^[.~]/.test(entry) ? services.c9.resolve(entry, source.folder) : entry)),
    vars: context.vars,
    tasks: [{ ...options, name: task.name, install: task.storable.install as Tree }],
  };
  const previousChanges = context.previous.map(({ after }) => after);
  const env = {
    ...selectForwardedEnv(services.c9.env, context.env),
    ...selectReferencedVariables([task.storable, previousChanges], { ...services.c9.env, ...task.referencedValues }),
  };
  const pins = await services.lockfile?.inUse(source);
  const managers = services.engine.managerNames().map((manager) => manager.name);
  const values = [...Object.values(context.vars), ...Object.values(env)];
  return {
    action: "install",
    source: {
      id,
      manifest,
      folder: context.folder,
      expanded: true,
      isScript: task.isFromScript,
      delegation: { isRerun: task.isRerun, replacedIds },
    },
    options: {
      force: context.force,
      prune: installOptions.prune,
      offline: installOptions.offline,
      locked: installOptions.locked,
      yes: installOptions.yes,
      prefix: context.prefix,
      upgrade: context.upgrade || undefined,
    },
    home: context.home,
    env,
    secrets: values.filter((value) => maskSecrets(value) !== value),
    pins: pins && {
      lock: pins.lock,
      stores: pins.stores,
      vendored: Object.fromEntries(managers.map((manager) => [manager, pins.vendored?.(manager)])),
    },
  };
}

/**
 * Returns the variables in `taskEnv` that differ from `userEnv` or whose names match `FORWARDED_ENV_PATTERN`.
 * The returned `PATH` omits the directories in `userEnv.PATH`.
 */
function selectForwardedEnv(userEnv: Context["env"], taskEnv: Context["env"]): Record<string, string> {
  const entries = Object.entries(taskEnv).filter(
    (entry): entry is [string, string] =>
      entry[1] !== undefined && (entry[1] !== userEnv[entry[0]] || FORWARDED_ENV_PATTERN.test(entry[0])),
  );
  const userPath = userEnv.PATH?.split(":") ?? [];
  const PATH = (taskEnv.PATH?.split(":") ?? []).filter((directory) => !userPath.includes(directory)).join(":");
  return { ...Object.fromEntries(entries), PATH };
}

/** Sends `request` to a new root process, forwards the process's events to `context`, and returns the last reply. */
async function sendRootRequest(request: Request, context: Context): Promise<Reply | undefined> {
  const { command, args, ...options } = createWorkerCommand();
  let lastReply: Reply | undefined;
  const onReply = (reply: Reply) => ("event" in reply ? forwardEvent(reply.event, context) : (lastReply = reply));
  try {
    await context.run(command, args, {
      ...options,
      input: JSON.stringify(request),
      onOutput: createReplyParser(onReply, context.log),
    });
  } catch (error) {
    throw lastReply && "error" in lastReply && !context.signal.aborted ? deserializeError(lastReply.error) : error;
  }
  return lastReply;
}

function forwardEvent(event: InstallEvent, context: Context): void {
  if (event.type === "output") context.log(event.text);
  // In root's state the previous version is a separate installation, so suppress the claim transfer message.
  else if (event.type === "message" && /^Took over .* \(as root\)/.test(event.text)) return;
  else if (event.type === "message") context.notify(event.level, event.text);
  else if (event.type === "step-start") context.progress({ text: `${event.manager}: ${event.label}` });
  else if (event.type === "fallback") context.notify("info", `${event.reason}; trying ${event.to}`);
  else if (event.type === "undo") for (const subject of event.left) context.notify("warning", `not undone: ${subject}`);
}

/**
 * Returns a `FitoutError` built from the serialized error, without `place` and `task`.
 * These two fields refer to the single-task manifest of the root process, so the caller sets them instead.
 */
function deserializeError({ code, message, errors, place, task, ...fields }: ErrorJson): FitoutError {
  return new FitoutError(code, message, { ...fields, errors: errors?.map(deserializeError) });
}

function isAccessDenied(file: string): boolean {
  try {
    fs.accessSync(file, fs.constants.R_OK);
    return false;
  } catch (error) {
    return getErrorCode(error) !== "ENOENT";
  }
}
