import fs from "node:fs";
import { FitoutError, toFitoutError } from "../../core/util/errors.ts";
import { findStackLocation } from "../../core/util/stack.ts";
import type { Loader } from "../../core/host/types.ts";
import { raceWithSignal } from "../../core/util/async.ts";
import type { CallbackWaiter } from "./callback-waiter.ts";
import type { SessionState } from "./session.ts";
import type { InstallerScript, Version } from "./types.ts";

export interface ScriptEnvironment {
  platform: string;
  arch: string;
  waiter: CallbackWaiter;
  /** The timeout for a script to call `session.start()`, in seconds. */
  startTimeout: number;
}

export async function loadScript(
  file: string,
  loader: Loader,
): Promise<{ script: InstallerScript; version?: Version }> {
  const { main, exports } = await loader.load(file);
  if (typeof main !== "function") {
    throw new FitoutError(
      "EINVALID",
      `the installer script exports no function: its main export is of type ${typeof main}`,
      {
        place: { file },
        hint: "Export function (session, options), as the default export or as module.exports.",
      },
    );
  }
  const script = main as InstallerScript;
  return { script, version: script.version ?? (exports.version as Version | undefined) };
}

/** Runs `script`, which adds tasks to `session`, and waits until `script` calls `session.start()`. */
export async function populateSession(
  session: SessionState,
  script: InstallerScript,
  file: string | undefined,
  { platform, arch, waiter, startTimeout }: ScriptEnvironment,
): Promise<void> {
  const scriptResult = (async () => script(session.api, { platform, arch }))().catch((thrown: unknown) => {
    const { message, hint, place: location } = toFitoutError(thrown);
    const error = new FitoutError(
      "EINVALID",
      `the installer script "${session.package.name}" threw an exception: ${message}`,
      {
        hint,
        place: location ?? (file === undefined ? undefined : findStackLocation(thrown, fs.realpathSync(file))),
        cause: thrown,
      },
    );
    session.cancel(error);
  });
  const createNotStartedError = (timedOut: boolean) =>
    new FitoutError(
      "EINVALID",
      `the installer script "${session.package.name}" never called session.start()${timedOut ? ` in ${startTimeout} s` : ""}`,
      {
        place: file === undefined ? undefined : { file },
        hint: timedOut
          ? 'Call session.start() after adding all tasks. If the script is slow, increase "startTimeout" of fitout/plugins/installer.'
          : "Call session.start() after adding all tasks.",
      },
    );
  try {
    await waiter.waitForCallback(raceWithSignal(session.started, session.signal), startTimeout, createNotStartedError);
    // Some scripts call `start()` just before the last `install()` call, so wait one more event loop iteration.
    // A longer wait could deadlock, because `script` may be awaiting the end of `session`.
    await raceWithSignal(Promise.race([scriptResult, new Promise(setImmediate)]), session.signal);
  } finally {
    session.sealed = true;
  }
}
