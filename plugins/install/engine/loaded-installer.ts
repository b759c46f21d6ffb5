// The `LoadedInstaller` object that `engine.open` returns.
import { toFitoutError } from "../../../core/util/errors.ts";
import { matchesMachine, assertVarsDefined, type ParsedInstaller } from "../manifest/installer.ts";
import type { EngineServices } from "./engine-services.ts";
import { runInstall } from "./run/install.ts";
import { WorkspaceSession } from "./run/session.ts";
import { selectTasks } from "./plan/selection.ts";
import type { InstallOptions, InstallResult, LoadedInstaller, VisitOptions } from "./types.ts";
import { createUntrustedError } from "../manifest/untrusted-error.ts";

export function createLoadedInstaller(
  engine: EngineServices,
  installer: ParsedInstaller,
  close: () => void,
): LoadedInstaller {
  const { id, name, version, source } = installer;
  const loaded: LoadedInstaller = Object.freeze<LoadedInstaller>({
    id,
    name,
    version,
    source,
    introduction: source.manifest.introduction ?? undefined,
    tasks: installer.tasks.map((task) => task.summary),
    install: (options = {}) =>
      runInstallWithHooks(engine, installer, options, (resolved) =>
        resolved === installer ? loaded : createLoadedInstaller(engine, resolved, close),
      ),
    plan: async (options = {}) =>
      (await import("./plan/plan.ts")).createPlan(engine, await applyVars(engine, installer, options), options),
    visitSteps: async (visit, options = {}) =>
      (await import("./query/visit.ts")).visitSteps(
        engine,
        await applyTargetMachine(engine, installer, options),
        visit,
        options,
      ),
    environment: async (options = {}) => (await import("./query/visit.ts")).getEnvironment(engine, installer, options),
    outdated: async (options = {}) =>
      (await import("./query/visit.ts")).listOutdatedPackages(engine, installer, options),
    async installedPaths() {
      const receipts = [...(engine.state.read().get(id)?.receipts.values() ?? [])];
      return receipts.flatMap(({ claims }) =>
        claims.flatMap((claim) => (claim.after && !(claim.shared && claim.before) ? claim.path : [])),
      );
    },
    close,
  });
  return loaded;
}

async function runInstallWithHooks(
  engine: EngineServices,
  opened: ParsedInstaller,
  options: InstallOptions,
  toLoadedInstaller: (installer: ParsedInstaller) => LoadedInstaller,
) {
  let session: WorkspaceSession | undefined;
  const onCommit = (callback: () => void) => session!.transaction.onCommit(callback);
  try {
    if (engine.untrusted) throw createUntrustedError("install it");
    const installer = await applyVars(engine, opened, options);
    const loaded = toLoadedInstaller(installer);
    let continueInstall = (finalOptions: InstallOptions): Promise<InstallResult> => {
      const { id, name, source } = installer;
      session = new WorkspaceSession(engine, { id, name, directory: source.folder, deferLock: true }, finalOptions);
      return runInstall(session, installer);
    };
    for (const { around } of engine.hooks) {
      const next = continueInstall;
      if (around) continueInstall = (hookOptions) => around(loaded, hookOptions, next, onCommit);
    }
    return await continueInstall(options);
  } catch (thrown) {
    const error = toFitoutError(thrown);
    if (!session) options.onEvent?.({ type: "done", ok: false, changed: false, seconds: 0, error: error.toJSON() });
    throw error;
  }
}

/** Returns `opened` with `options.vars` applied. Throws if a selected task uses a variable that has no value. */
async function applyVars(engine: EngineServices, opened: ParsedInstaller, options: InstallOptions) {
  const installer = await opened.withOverrides({ vars: options.vars });
  const tasksMissingVars = installer.tasks.filter(
    (task) => task.expansion.missing.length > 0 && matchesMachine(task.options, engine.c9),
  );
  if (tasksMissingVars.length === 0) return installer;
  const { selected } = await selectTasks(installer, options);
  // A task with missing vars cannot be matched to its receipt, so `--prune` would remove that receipt.
  assertVarsDefined(
    installer,
    options.prune ? tasksMissingVars : tasksMissingVars.filter((task) => selected.has(task)),
  );
  return installer;
}

/** Returns the installer `opened`, expanded for the `platform`, `arch` and `libc` in `options`. */
async function applyTargetMachine({ c9 }: EngineServices, opened: ParsedInstaller, options: VisitOptions) {
  const { platform = c9.platform, arch = c9.arch } = options;
  const libc = platform === "linux" ? (options.libc ?? c9.libc) : undefined;
  const isCurrentMachine = platform === c9.platform && arch === c9.arch && libc === c9.libc;
  const installer = isCurrentMachine ? opened : await opened.withOverrides({ machine: { platform, arch, libc } });
  assertVarsDefined(
    installer,
    installer.tasks.filter((task) => task.isSelectedByDefault && matchesMachine(task.options, { platform, arch })),
  );
  return installer;
}
