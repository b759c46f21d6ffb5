import fs from "node:fs";
import { getErrorCode } from "../../../../core/util/errors.ts";
import { OutputRedactor, redact } from "../../../../core/util/redact.ts";
import { getFileFingerprint } from "../../../../core/util/fingerprint.ts";
import { withWorkingDirectory } from "../../../../core/util/working-directory.ts";
import type { DownloadOptions, DownloadRequest } from "../../../../sdk/contract/downloads.ts";
import type { CommandOptions, CommandResult, Supervision } from "../../../../sdk/contract/proc.ts";
import type { Input, UsedPin } from "../../state/service.ts";
import type { StepItem } from "../../manifest/tree.ts";
import { findNewGlobMatch } from "../plan/assess.ts";
import type { DependencySet } from "./dependencies.ts";
import { pinDownload, createUsedPin } from "../plan/pins.ts";
import type { RegisteredManager } from "../registry.ts";
import { createReadContext, requireService } from "../context/read-context.ts";
import type { Scope } from "../context/scope.ts";
import type { InstallEvent, Pins, PrepareContext } from "../types.ts";

export type StepEvent = Extract<InstallEvent, { type: "output" | "download" | "message" | "progress" }>;

/** The key prefix of a dependency on a command's executable. */
export const COMMAND_KEY_PREFIX = "command:";

/** The inputs and pins of a step, which are stored in the task's receipt. */
export interface Sources {
  inputs: Input[];
  pins: UsedPin[];
}

export const createEmptyStepSources = (): Sources => ({ inputs: [], pins: [] });

export function recordPin({ pins }: Sources, pin: UsedPin): void {
  if (!pins.some(({ key, value }) => key === pin.key && value === pin.value)) pins.push(pin);
}

export interface Preparation {
  manager: RegisteredManager;
  items: readonly StepItem[];
  sources: Sources;
  /** Collects the dependencies of the hook's result. Unset if the result is used immediately, without validation. */
  dependencies?: DependencySet;
  pins?: Pins;
  offline?: boolean;
  locked?: boolean;
  stage(target: string): Promise<string>;
  run: PrepareContext["run"];
  emit(event: StepEvent): void;
}

/** Starts a command in `options.cwd` with `spawnCommand`, passes redacted output to `emit`, and returns the result. */
export async function startCommand(
  { engine, cwd, signal }: Scope,
  options: CommandOptions & Supervision,
  emit: (event: StepEvent) => void,
  spawnCommand: (options: CommandOptions & Supervision) => Promise<CommandResult>,
): Promise<CommandResult> {
  const redactor = new OutputRedactor();
  const emitOutput = (text: string) => void (text && emit({ type: "output", text }));
  const onOutput = options.onOutput ?? ((text: string) => emitOutput(redactor.write(text)));
  try {
    return await withWorkingDirectory(engine.c9.resolve(options.cwd ?? ".", cwd), (directory) =>
      spawnCommand({ ...options, cwd: directory, signal, onOutput }),
    );
  } finally {
    emitOutput(redactor.end());
  }
}

/** Calls `definition.prepareAll` if the manager has `executeAll`, or else `definition.prepare`. Returns the result. */
export async function callPrepareHook(
  { definition }: RegisteredManager,
  items: readonly StepItem[],
  context: PrepareContext,
) {
  const tasks = items.map(({ parsed }) => parsed);
  return definition.executeAll ? definition.prepareAll?.(tasks, context) : definition.prepare?.(tasks[0], context);
}

export function createPrepareContext(scope: Scope, preparation: Preparation): PrepareContext {
  const {
    manager,
    items,
    sources,
    dependencies,
    pins,
    offline = false,
    locked = false,
    stage,
    run,
    emit,
  } = preparation;
  const { engine } = scope;
  const baseContext = createReadContext(scope, manager, items[0]);
  const { installPrefix, which, query } = baseContext;
  const getVars = () => scope.subject?.task.vars ?? {};
  // The getters record a pin on access, so a task depends on `installPrefix` or `vars` only if it reads the property.
  Object.defineProperties(baseContext, {
    installPrefix: { get: () => (recordPin(sources, createUsedPin("--prefix", scope.prefix)), installPrefix) },
    vars: { get: () => (recordPin(sources, createUsedPin("vars", getVars())), getVars()) },
  });
  const options: DownloadOptions = {
    signal: scope.signal,
    offline,
    env: baseContext.env,
    stores: pins?.stores,
    onProgress: (progress) => emit({ type: "download", ...progress }),
    onMessage: (text) => emit({ type: "message", level: "info", text }),
  };

  function trackCommand(command: string): void {
    dependencies?.trackDependency(COMMAND_KEY_PREFIX + command, () =>
      getFileFingerprint([which(command) ?? []].flat()),
    );
  }

  function trackInput(input: Input): void {
    // The file fingerprint, unlike the digest, also detects content that was changed and restored during the hook.
    dependencies?.trackDependency(`input:${JSON.stringify(input)}`, () => engine.state.isUntouched(input), true);
    // An input with an empty `stamp` may be a glob. Every match of the glob must be in `sources.inputs`.
    if (input.stamp === "")
      dependencies?.trackDependency("new glob match", () => findNewGlobMatch(sources).then(Boolean), false);
  }

  /**
   * Adds a dependency on the `sha256` of `request`, a download without a declared checksum. The server is queried again
   * only if `scope.activity.commands` differs from `commandCount`.
   */
  function trackDownload(request: DownloadRequest, sha256: string, commandCount: number): void {
    const urls = [request.url].flat();
    const isLocal = urls.some((url) => url.startsWith("file:"));
    const getDigest = async () =>
      isLocal || scope.activity.commands !== commandCount
        ? (await engine.downloads?.fetch(request, { signal: scope.signal, offline, env: baseContext.env }))?.sha256
        : sha256;
    dependencies?.trackDependency(`download:${urls.join(" ")} ${sha256}`, getDigest, sha256);
  }

  async function fetchPinnedFile<Result extends { sha256?: string }>(
    original: DownloadRequest,
    fetchFile: (request: DownloadRequest) => Promise<Result>,
  ): Promise<Result> {
    if (original.integrity !== undefined && original.sha256 === undefined) return fetchFile(original);
    const request = pinDownload(original, pins, locked);
    const commandCount = scope.activity.commands;
    const result = await fetchFile(request).catch((error: unknown) => {
      const isPinMismatch = getErrorCode(error) === "ECHECKSUM" && original.sha256 === undefined;
      throw isPinMismatch
        ? Object.assign(error as Error, { hint: 'If the file was replaced on purpose, run "fitout lock".' })
        : error;
    });
    const { sha256 } = result;
    if (original.sha256 === undefined)
      for (const url of [original.url].flat()) sources.pins.push(createUsedPin(url, sha256));
    if (request.sha256 === undefined && sha256 !== undefined) trackDownload(request, sha256, commandCount);
    return result;
  }

  return Object.assign(baseContext, {
    files: { stage },
    which: (command) => (trackCommand(command), which(command)),
    query: (command, ...rest) => (trackCommand(command), query(command, ...rest)),
    run(command, args, commandOptions = {}) {
      trackCommand(command);
      // The task's directory is created only just before `execute`.
      return run(command, args, {
        ...commandOptions,
        cwd: commandOptions.cwd ?? (fs.existsSync(scope.cwd) ? scope.cwd : scope.directory),
      });
    },
    offline,
    locked,
    vendored: pins?.vendored?.(manager.name),
    pin(task) {
      const item = items.find(({ parsed }) => parsed === task) ?? (items.length === 1 ? items[0] : undefined);
      const step = { manager: manager.name, item: item ? item.raw : task, cwd: scope.options.cwd };
      const pin = pins?.step(step);
      sources.pins.push(createUsedPin(step, pin));
      return pin;
    },
    download: (original) =>
      fetchPinnedFile(original, (request) => requireService(engine.downloads, "downloads").fetch(request, options)),
    request: async (url, requestOptions) =>
      requireService(engine.downloads, "downloads").request(url, { ...options, ...requestOptions }),
    remember: async (key, text) => engine.downloads?.remember(`${manager.name} ${key}`, text),
    recall: async (key) => engine.downloads?.recall(`${manager.name} ${key}`),
    decompress: async (file, destination) =>
      requireService(engine.archives, "archives").decompress(
        baseContext.resolve(file),
        baseContext.resolve(destination),
        options,
      ),
    async unpack({ from, ...rest }) {
      const archives = requireService(engine.archives, "archives");
      // Archives are unpacked in task order, so an earlier task can run while later ones are extracted.
      const rank = scope.subject?.task.summary.index;
      const unpackArchive = (source: typeof from) => archives.unpack({ ...rest, from: source }, { ...options, rank });
      if (from instanceof Promise) return unpackArchive(from.then(baseContext.resolve));
      return typeof from === "string" ? unpackArchive(baseContext.resolve(from)) : fetchPinnedFile(from, unpackArchive);
    },
    dependOn(file, inputOptions) {
      const input = engine.state.readInput(baseContext.resolve(file), inputOptions);
      sources.inputs.push(input);
      trackInput(input);
    },
    trackDependency: (key, ...rest) => dependencies?.trackDependency(`manager:${key}`, ...rest),
    assume: (isTrue) => dependencies?.trackCondition(isTrue),
    log: (text) => emit({ type: "output", text: redact(text) }),
    progress: ({ text, done, total }) => emit({ type: "progress", text, done, total }),
    notify: (level, text) => emit({ type: "message", level, text }),
  } satisfies Omit<PrepareContext, Exclude<keyof typeof baseContext, "which" | "query">>);
}
