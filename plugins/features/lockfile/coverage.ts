import { FitoutError } from "../../../core/util/errors.ts";
import type { DownloadRequest } from "../../../sdk/contract/downloads.ts";
import type { LoadedInstaller, VisitedStep } from "../../install/engine/types.ts";
import type { PinTable } from "./pins.ts";

export function findPinnedDigest({ url, sha256 }: DownloadRequest, pins: PinTable): string | undefined {
  return sha256 ?? [url].flat().map(pins.download).find(Boolean);
}

/**
 * Returns the URL of the first download of `step` that is missing from `pins`, or the label of `step` if the step
 * itself has no pin. Returns `undefined` if `step` is fully pinned.
 */
export function findUnpinnedSubject(step: VisitedStep, pins: PinTable): string | undefined {
  const { definition, parsed, context, manager } = step;
  const request = definition.downloads?.(parsed, context).find((candidate) => !findPinnedDigest(candidate, pins));
  if (request) return [request.url].flat()[0];
  if (!definition.pin || pins.step(step) !== undefined) return undefined;
  return `${manager} ${definition.describe?.(parsed) ?? "step"}`;
}

export function assertStepPinned(step: VisitedStep, pins: PinTable): void {
  const subject = pins.hasStep(step) ? undefined : findUnpinnedSubject(step, pins);
  if (subject === undefined) return;
  throw new FitoutError("EINVALID", `--locked is set, but fitout.lock does not pin ${subject}`, {
    hint: 'Nothing was changed. Run "fitout lock --keep".',
  });
}

/**
 * Throws if a step in any branch of `installer` is missing from `pins`, so that a stale lockfile cannot silently
 * select a fallback branch.
 */
export function assertAllStepsPinned(installer: LoadedInstaller, pins: PinTable, signal?: AbortSignal): Promise<void> {
  let isParentUnpinned = false;
  async function visitStep(step: VisitedStep) {
    if (!step.composed) isParentUnpinned = pins.hasStep(step) && pins.step(step) === undefined;
    else if (isParentUnpinned) return;
    assertStepPinned(step, pins);
  }
  // Ignore `compose` errors: a step that fails to compose has nothing to pin, and reports the error when it runs.
  return installer.visitSteps(visitStep, { pins, signal, offline: true, onError() {} });
}
