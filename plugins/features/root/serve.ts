// Implements the root process, which stores its journal, staging directory, receipts and cache in root's home
// directory.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { Services } from "../../../core/host/types.ts";
import { listDirectory, stat } from "../../../core/util/file-system.ts";
import { VALUE_PREFIX } from "../../../core/util/env-references.ts";
import { FitoutError } from "../../../core/util/errors.ts";
import { realPath } from "../../../core/util/real-path.ts";
import { registerSecret } from "../../../core/util/redact.ts";
import type { RunOptions } from "../../install/engine/types.ts";
import type { InstalledState, InstallRequest, Reply, Request } from "./protocol.ts";

const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/**
 * Returns the options of the c9 plugin in the root process for `request`. Only `FITOUT_MARKS` and the variables
 * whose names start with `VALUE_PREFIX` are inherited from the environment that sudo passed.
 */
export function createWorkspaceOptions(request: Request) {
  const { env = {}, home } = request as Pick<Partial<InstallRequest>, "env" | "home">;
  const rootHome = os.userInfo().homedir;
  const directoryEnv = {
    FITOUT_HOME: path.join(rootHome, ".local/state/fitout"),
    XDG_CACHE_HOME: path.join(rootHome, ".cache"),
  };
  assertRootOnlyDirectory(directoryEnv.FITOUT_HOME);
  assertRootOnlyDirectory(path.join(directoryEnv.XDG_CACHE_HOME, "fitout"));
  const PATH = [env.PATH, SYSTEM_PATH].filter(Boolean).join(":");
  const values = Object.entries(process.env).filter(([name]) => name.startsWith(VALUE_PREFIX));
  return {
    home,
    cwd: "/",
    env: {
      ...Object.fromEntries(values),
      ...env,
      ...directoryEnv,
      HOME: rootHome,
      PATH,
      FITOUT_MARKS: process.env.FITOUT_MARKS,
    },
  };
}

/** Throws if a non-root user can modify `directory`: write access to root's journal allows running code as root. */
function assertRootOnlyDirectory(directory: string): void {
  for (let ancestor = realPath(directory); ; ancestor = path.dirname(ancestor)) {
    const stats = stat(ancestor);
    const isSticky = stats && stats.mode & 0o1000 && fs.existsSync(directory);
    if (stats && (stats.uid !== 0 || (stats.mode & (stats.gid === 0 ? 0o002 : 0o022) && !isSticky))) {
      throw new FitoutError(
        "EUNSAFE",
        `root's state cannot be stored in ${directory}: non-root users can write to ${ancestor}`,
        {
          hint: `Make ${ancestor} owned by root and writable only by root.`,
        },
      );
    }
    if (ancestor === "/") return;
  }
}

export async function handleRequest(
  services: Services,
  request: Request,
  options: RunOptions,
): Promise<Reply | undefined> {
  const { engine } = services;
  if (request.action === "install") return handleInstall(services, request, options);
  // `engine.list` also recovers interrupted sessions.
  const installations = await engine.list(options);
  if (request.since !== undefined) reportBackups(services, request.since, options);
  if (request.action === "recover") return undefined;
  const { ids, packages, force } = request;
  const results = [];
  for (const id of ids.filter((id) => installations.some((installation) => installation.id === id))) {
    results.push(await engine.uninstall(id, { ...options, packages, force }));
  }
  return { uninstalled: results.at(-1) ?? { removed: 0, restored: 0, kept: [] } };
}

/**
 * Emits a warning for each backup directory modified at or after the timestamp `since`.
 * A root process may have created such backups in a rollback after its parent process was killed.
 */
function reportBackups({ c9 }: Services, since: number, { onEvent }: RunOptions): void {
  const backupRoot = path.join(c9.stateFolder, "kept");
  for (const directory of listDirectory(backupRoot).map((name) => path.join(backupRoot, name))) {
    const text = `Files that the root task backed up are in ${directory}`;
    if ((stat(directory)?.mtimeMs ?? 0) >= since) onEvent?.({ type: "message", level: "warning", text });
  }
}

async function handleInstall(services: Services, request: InstallRequest, options: RunOptions): Promise<Reply> {
  const { source, pins, secrets } = request;
  secrets.forEach(registerSecret);
  if (pins) services.lockfile.use(source, pins.lock, { stores: pins.stores, vendored: (name) => pins.vendored[name] });
  const installer = await services.engine.open(source);
  const { changed } = await installer.install({ ...request.options, ...options, atomic: true });
  return { installed: readInstalledState(services, source.id), changed };
}

function readInstalledState({ state }: Services, id: string): InstalledState {
  const ledger = state.read();
  const ids = new Set([id]);
  const listReceipts = (installationId: string) => [...(ledger.get(installationId)?.receipts.values() ?? [])];
  for (const installationId of ids)
    for (const { needs } of listReceipts(installationId)) for (const dependencyId of needs) ids.add(dependencyId);
  const receipts = [...ids].flatMap(listReceipts);
  return {
    files: receipts.flatMap(({ claims }) =>
      claims.flatMap(({ path, after, loose, shared }): InstalledState["files"] =>
        after && !loose && !shared ? [[path, after]] : [],
      ),
    ),
    editedFiles: receipts
      .flatMap(({ parts = [] }) => parts)
      .flatMap(({ path }): InstalledState["files"] => {
        const after = ledger.index.claims.getStack(path).at(-1)?.item.after;
        return after ? [[path, after]] : [];
      }),
    recordedAt: Math.max(0, ...receipts.map(({ time }) => time)),
    changes: receipts.flatMap((receipt) => receipt.changes.concat(state.recordValues(receipt))),
    inputs: receipts.flatMap(({ inputs }) => inputs.map(({ stamp, digest, ...input }) => input)),
    usedPlaceholder: receipts.some(({ usedPlaceholder }) => usedPlaceholder),
    permanent: receipts.flatMap(({ permanent }) => permanent),
  };
}
