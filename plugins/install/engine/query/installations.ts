// Lists and looks up installations, reads their logs, and recovers interrupted sessions.
import fs from "node:fs";
import { FitoutError } from "../../../../core/util/errors.ts";
import { realPath } from "../../../../core/util/real-path.ts";
import type { PluginGroup } from "../../../../core/host/types.ts";
import type { Header } from "../../state/service.ts";
import type { Installation } from "../../../../sdk/contract/state.ts";
import { toSlug } from "../../manifest/installer.ts";
import { WorkspaceSession, type SessionSubject } from "../run/session.ts";
import type { EngineServices } from "../engine-services.ts";
import type { InstallEvent, RecoveryResult, RunOptions } from "../types.ts";

export async function recoverSessions(
  engine: EngineServices,
  options: RunOptions,
  stuck?: SessionSubject["stuck"],
): Promise<RecoveryResult> {
  const session = new WorkspaceSession(engine, { stuck }, options);
  return session.withLock(async () => session.recovery);
}

/**
 * Rolls back interrupted sessions. This is the only case in which a read-only command acquires the lock. If `onEvent`
 * is undefined and the recovery reports warnings, throws an ERECOVERY error that lists the warnings.
 */
export async function recoverInterruptedSessions(
  engine: EngineServices,
  { signal, onEvent }: RunOptions = {},
): Promise<void> {
  if (!engine.state.needsRecovery()) return;
  const warnings: string[] = [];
  const collectWarnings = (event: InstallEvent) => {
    if (event.type === "message" && event.level === "warning") warnings.push(event.text);
    // An info message contains the location of backed-up files, so it is emitted even if recovery succeeded.
    if (event.type === "message" && event.level === "info") process.emitWarning(event.text, "FitoutWarning");
    if (event.type === "undo") warnings.push(...event.left);
  };
  await recoverSessions(engine, { signal, onEvent: onEvent ?? collectWarnings }, "leave");
  if (warnings.length === 0) return;
  throw new FitoutError("ERECOVERY", `the recovery of an interrupted session reported ${warnings.length} warning(s)`, {
    details: warnings,
    hint: "Run the command again.",
  });
}

export async function listInstallations(engine: EngineServices, options?: RunOptions): Promise<Installation[]> {
  await recoverInterruptedSessions(engine, options);
  return engine.state.read().list();
}

export async function findInstallation(
  { c9 }: EngineServices,
  installations: Installation[],
  name: string,
): Promise<Installation> {
  const resolvedPath = realPath(c9.resolve(name));
  const matchers: ((installation: Installation) => boolean)[] = [
    ({ id }) => id === name,
    (installation) => installation.name === name,
    ({ file, folder: directory }) => file === resolvedPath || directory === resolvedPath,
  ];
  const matches =
    matchers.map((matcher) => installations.filter(matcher)).find((candidates) => candidates.length > 0) ?? [];
  const cwd = realPath(c9.cwd);
  const enclosing = matches.filter(
    ({ folder: directory }) => directory !== undefined && `${cwd}/`.startsWith(`${directory}/`),
  );
  const nearest = enclosing.filter(({ folder: directory }) =>
    enclosing.every((other) => (other.folder?.length ?? 0) <= (directory?.length ?? 0)),
  );
  const [firstMatch, secondMatch] = nearest.length === 1 ? nearest : matches;
  if (firstMatch && !secondMatch) return firstMatch;
  if (secondMatch) {
    throw new FitoutError("EUSAGE", `"${name}" is ambiguous: it matches ${matches.length} installations`, {
      details: matches.map(({ id, file, folder: directory }) => `${id}  ${file ?? directory ?? ""}`),
      hint: "Pass the id or the installer's path instead.",
    });
  }
  const { formatSuggestion } = await import("../../../../core/util/suggest.ts");
  const hint =
    formatSuggestion(
      name,
      installations.map((installation) => installation.name),
    ) ?? '"fitout list" shows what is installed.';
  throw new FitoutError("EUSAGE", `there is no installation named "${name}"`, { hint });
}

/**
 * Loads and returns the header's `plugins`, which provide the managers that check or revert the recorded changes.
 * Returns `undefined` if `plugins` is empty or loading fails.
 */
export async function loadInstallerPlugins(
  { ext }: EngineServices,
  { plugins, folder: directory }: Header,
): Promise<PluginGroup | undefined> {
  if (!plugins?.length || directory === undefined) return undefined;
  return ext.loadPlugins(plugins, directory).catch(() => undefined);
}

export async function readLog(engine: EngineServices, name: string | undefined, options?: RunOptions) {
  const installations = await listInstallations(engine, options);
  const logs = engine.state.logs.list();
  const stripIdSuffix = (id: string) => id.replace(/-[0-9a-f]{12}$/, "");
  const matched =
    name === undefined ? undefined : await findInstallation(engine, installations, name).catch(() => undefined);
  // A first install that failed has a log, but no receipt.
  const log =
    logs.find(({ id }) => id === (matched?.id ?? name)) ??
    logs.find(({ id }) => name === undefined || stripIdSuffix(id) === toSlug(name));
  if (!log)
    throw new FitoutError(
      "EUSAGE",
      name === undefined
        ? `there is no log yet in the state directory ${engine.c9.stateFolder}`
        : `there is no log of "${name}"`,
    );
  const title = installations.find(({ id }) => id === log.id)?.name ?? stripIdSuffix(log.id);
  return { name: title, path: log.path, text: fs.readFileSync(log.path, "utf8") };
}
