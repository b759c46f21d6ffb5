// Implements the interactive prompts of an install.
import { formatErrorLines, toSingleLine } from "../../../core/util/terminal-text.ts";
import type { InstallOptions } from "../../install/engine/types.ts";
import type { Terminal } from "../../../sdk/contract/proc.ts";
import type { Progress } from "../progress/types.ts";

export async function promptForConfirmation(terminal: Terminal, question: string): Promise<boolean> {
  return /^y(es)?$/i.test((await terminal.ask({ prompt: `${question} [y/N]`, secret: false })).trim());
}

/**
 * Returns a copy of `options` with `confirm` and `onFailure` handlers that prompt on `options.terminal`.
 * Handlers that `options` already defines take precedence.
 */
export function addPromptHandlers(options: InstallOptions, progress: Progress, cwd: string): InstallOptions {
  const { terminal } = options;
  if (!terminal) return options;
  const onFailure: InstallOptions["onFailure"] = async ({ name, optional }, error) => {
    if (!optional || options.keepGoing || options.atomic) return undefined;
    const question = `${toSingleLine(name)} is optional. Skip it and go on?`;
    const cause = formatErrorLines(error.toJSON(), { cwd }).join("\n");
    return (await promptForConfirmation(terminal, `✖ ${cause}\n${question}`)) ? "skip" : undefined;
  };
  return {
    confirm: (request) => promptForConfirmation(terminal, progress.replacementQuestion(request)),
    onFailure,
    ...options,
  };
}
