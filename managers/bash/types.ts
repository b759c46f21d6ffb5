export interface Script<Argument = string | number> {
  /** Shell code, or the path of a script file. */
  code: string;
  /** Positional parameters, starting with `$0`. */
  args?: Argument[];
  undo?: string;
  /** The files, directories or globs that the script reads. The task reruns when a matching file changes. */
  reads?: string | string[];
  /** Files or directories that are backed up before the script runs and recorded afterwards, for uninstall. */
  writes?: string | string[];
  /** `true` enables `set -euo pipefail`, and `false` sets no option. Inline code defaults to `set -e -o pipefail`. */
  strict?: boolean;
}

export type BashItem<Argument = string | number> = string | Script<Argument>;

/** Shell code, or the path of a script (`file`) together with its content (`text`). */
export type ScriptSource = { code: string; file?: string; text?: string };

/** The inputs needed to run a script or its `undo` after the installer has been changed or deleted. */
export type ScriptRecord = { code: ScriptSource; undo: ScriptSource; args: string[]; strict?: boolean };
