import { sha256 } from "../../../../core/util/digest.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import type { DownloadRequest } from "../../../../sdk/contract/downloads.ts";
import type { UsedPin } from "../../state/service.ts";
import { toCanonicalString, collectStrings } from "../../manifest/canonical.ts";
import type { ParsedTask } from "../../manifest/installer.ts";
import { hasFallback, formatLabel, collectSteps, type Steps } from "../../manifest/tree.ts";
import { createReadContext } from "../context/read-context.ts";
import type { Scope } from "../context/scope.ts";
import type { EngineServices } from "../engine-services.ts";
import type { Pins, Source, StepRef } from "../types.ts";

const computeDigest = (value: unknown) => sha256(toCanonicalString(value)).slice(0, 32);

export function createUsedPin(subject: string | StepRef, value: unknown): UsedPin {
  return { key: computeDigest(subject), value: value === undefined ? undefined : computeDigest(value) };
}

export async function findPins({ hooks }: EngineServices, source: Source): Promise<Pins | undefined> {
  for (const hook of hooks) {
    const pins = await hook.pins?.(source);
    if (pins) return pins;
  }
  return undefined;
}

/** Returns `request` with `sha256` set. `request.sha256` takes precedence over the checksum in `pins`. */
export function pinDownload(request: DownloadRequest, pins: Pins | undefined, locked: boolean): DownloadRequest {
  const urls = [request.url].flat();
  const digest = request.sha256 ?? urls.map((url) => pins?.download(url)).find(Boolean);
  if (digest !== undefined || !locked) return { ...request, sha256: digest };
  throw new FitoutError("ENOTPINNED", `--locked requires a pin, but the lockfile has none for ${urls[0]}`, {
    hint: 'Run "fitout lock".',
  });
}

/** Returns the ENOTPINNED error for the first of `items` that `manager` can pin but that has no entry in `pins`. */
export function findMissingPin({ manager, items }: Pick<Steps, "manager" | "items">, scope: Scope, pins?: Pins) {
  if (!manager?.definition.pin) return undefined;
  const unpinned = items.find(({ raw, parsed }) => {
    if (manager.definition.needsPin?.(parsed, createReadContext(scope, manager)) === false) return false;
    const step = { manager: manager.name, item: raw, cwd: scope.options.cwd };
    return pins?.step(step) === undefined && !pins?.isResolved?.(step);
  });
  if (!unpinned) return undefined;
  return new FitoutError(
    "ENOTPINNED",
    `--locked requires a pin, but the lockfile has none for ${formatLabel(manager, unpinned)}`,
    {
      hint: 'Run "fitout lock".',
    },
  );
}

/** Returns whether a lockfile value in `pins`, or `scope.prefix`, differs from the value recorded in `usedPins`. */
export async function havePinsChanged(
  task: ParsedTask,
  usedPins: UsedPin[],
  scope: Scope,
  pins?: Pins,
): Promise<boolean> {
  const hasChanged = ({ key, value }: UsedPin) =>
    value !== undefined && usedPins.some((pin) => pin.key === key && pin.value !== value);
  if (hasChanged(createUsedPin("--prefix", scope.prefix))) return true;
  // The receipt of a root task, or of a task with fallback branches, may not have a pin for every step.
  const ranEveryStep = task.options.root !== true && !hasFallback(task.tree);
  for (const { manager, items } of pins ? collectSteps(task.tree) : []) {
    for (const item of items) {
      const { raw } = item;
      const step = { manager: manager?.name ?? "", item: raw, cwd: task.options.cwd };
      const pin = pins?.step(step);
      const isInstalled = () => manager?.definition.isAtPin?.(raw, pin!, createReadContext(scope, manager));
      const isRecorded = ({ key }: UsedPin) => usedPins.some((recorded) => recorded.key === key);
      let current = createUsedPin(step, pin);
      if (pin !== undefined && !isRecorded(current))
        current = createUsedPin({ ...step, item: task.getUnexpandedItem(item) }, pin);
      // A receipt written before this manager supported pins lacks the key, although the step has run.
      const isNew = pin !== undefined && manager?.definition.isAtPin && ranEveryStep && !isRecorded(current);
      if ((hasChanged(current) || isNew) && !(await isInstalled())) return true;
      const urls = collectStrings(raw).filter((text) => text.includes("://"));
      if (urls.some((url) => hasChanged(createUsedPin(url, pins?.download(url))))) return true;
    }
  }
  return false;
}

/** Returns whether `usedPins` contains a digest of `task.vars` that differs from the current digest. */
export function haveVarsChanged(task: ParsedTask, usedPins: UsedPin[]): boolean {
  if (usedPins.length === 0) return false;
  const currentPin = createUsedPin("vars", task.vars);
  return usedPins.some(({ key, value }) => key === currentPin.key && value !== currentPin.value);
}
