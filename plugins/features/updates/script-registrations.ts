// A registration from an install script must take effect only if the enclosing task succeeds. `fitout register`
// therefore writes a request file to the `inbox` directory. The parent session, which holds the state lock, then
// applies or discards the request.
import fs from "node:fs";
import path from "node:path";
import { listDirectory } from "../../../core/util/file-system.ts";
import { toFitoutError } from "../../../core/util/errors.ts";
import type { Workspace } from "../../../sdk/contract/c9.ts";
import type { InstallEvent, InstallOptions, InstallResult, LoadedInstaller } from "../../install/engine/types.ts";

export const getUpdatesDirectory = (c9: Workspace) => path.join(c9.stateFolder, "updates");

export const getInboxDirectory = (c9: Workspace) => path.join(getUpdatesDirectory(c9), "inbox");

function listPendingRequests(inbox: string): string[] {
  const names = listDirectory(inbox).sort();
  return names.filter((name) => name.endsWith(".json")).map((name) => path.join(inbox, name));
}

export async function withScriptRegistrations(
  c9: Workspace,
  installer: LoadedInstaller,
  options: InstallOptions,
  proceed: (options: InstallOptions) => Promise<InstallResult>,
  onCommit: (callback: () => void) => void,
): Promise<InstallResult> {
  const emitWarning = (text: string) => options.onEvent?.({ type: "message", level: "warning", text });
  /** The request files written earlier by a crashed session or by the script that started this session. */
  let preexistingRequests: string[] | undefined;
  let saveQueue = Promise.resolve();

  function initializeInbox() {
    preexistingRequests = listPendingRequests(getInboxDirectory(c9));
    if (!c9.env.FITOUT_INSTALLATION) preexistingRequests.splice(0).forEach((file) => fs.rmSync(file, { force: true }));
  }

  /**
   * Deletes the request files that a step wrote to the `inbox` directory. If `succeeded` is true, saves the requests
   * when the step's changes are committed.
   */
  function collectRequests(succeeded: boolean) {
    const files = listPendingRequests(getInboxDirectory(c9)).filter((file) => !preexistingRequests?.includes(file));
    const requests = succeeded ? files.map((file) => fs.readFileSync(file, "utf8")) : [];
    for (const file of files) fs.rmSync(file);
    if (requests.length > 0) onCommit(() => saveRequests(requests));
  }

  function saveRequests(requests: string[]) {
    // An anonymous installer creates no installation record, so a registration must not reference `installer.id`.
    const anonymousId = installer.source.anonymous ? installer.id : undefined;
    saveQueue = saveQueue
      .then(async () => new (await import("./store.ts")).UpdatesStore(c9, options).applyRequests(requests, anonymousId))
      .catch((error: unknown) => emitWarning(`could not register for updates: ${toFitoutError(error).message}`));
  }

  function onEvent(event: InstallEvent) {
    if (!preexistingRequests && (event.type === "task-start" || event.type === "script-start")) initializeInbox();
    else if (event.type === "step-end" || event.type === "script-end") collectRequests(event.ok);
    options.onEvent?.(event);
  }

  try {
    return await proceed({ ...options, onEvent });
  } finally {
    await saveQueue;
  }
}
