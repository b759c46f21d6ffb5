import { throwIfCancelled } from "../../../core/util/errors.ts";
import { stripControlCharacters } from "../../../core/util/terminal-text.ts";
import type { Invocation } from "../../../sdk/contract/cli.ts";
import type { Installable, InstallOptions } from "../../install/engine/types.ts";
import type { Progress } from "../progress/types.ts";
import { LiveView } from "./live-view.ts";

/**
 * Shows the introduction and checklist of `installer`, and returns `options` updated with the user's task selection.
 * Returns `undefined` if the checklist is skipped.
 */
async function promptForOptions(
  installer: Installable,
  options: InstallOptions,
  invocation: Invocation,
  progress: Progress,
) {
  const review = progress.createReview(installer, options);
  const hasReviewContent = () => installer.introduction || review.items.some((item) => item.optional);
  if (invocation.flags.yes || options.only?.length || !hasReviewContent()) return undefined;
  await review.refresh(invocation.signal);
  throwIfCancelled(invocation.signal);
  if (review.plan?.pending === false || !hasReviewContent()) return undefined;
  await (await import("./checklist.ts")).showChecklist(progress.track(installer).title, review, invocation);
  return review.options;
}

async function installWithVerboseOutput(installer: Installable, options: InstallOptions, { report }: Invocation) {
  await installer.install({
    ...options,
    onEvent(event) {
      report(event);
      options.onEvent?.(event);
    },
  });
}

export async function runTerminalFrontend(
  installer: Installable,
  options: InstallOptions,
  invocation: Invocation,
  progress: Progress,
): Promise<void> {
  const selectedOptions = await promptForOptions(installer, options, invocation, progress);
  if (invocation.flags.verbose) return installWithVerboseOutput(installer, selectedOptions ?? options, invocation);
  const view = new LiveView(progress.track(installer), invocation, {
    isTitlePrinted: selectedOptions !== undefined,
    onlySelected: options.only !== undefined,
  });
  try {
    const { log, changed } = await installer.install({
      ...(selectedOptions ?? options),
      terminal: view.terminal,
      onEvent(event) {
        view.handleEvent(event);
        options.onEvent?.(event);
      },
    });
    view.close(changed && log ? [invocation.paint("dim", `  Log: ${stripControlCharacters(log)}`)] : []);
  } finally {
    view.close();
  }
}
