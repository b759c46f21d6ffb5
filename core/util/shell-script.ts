// Normalizes shell scripts, so that they behave the same from a file or a manifest field, with LF or CRLF.
import path from "node:path";
import { quoteShellArg } from "./shell-quote.ts";

const STRICT_FLAGS = ["-euo", "pipefail"];

/** Matches the flags that bash's `set` builtin also accepts. `-l`, for example, is valid only at startup. */
const SET_BUILTIN_FLAGS = /^([-+][abefhkmnuvxBCEHPT]*(o \w+)?( |$))*$/;

export interface Interpreter {
  /** The program in the shebang, without `/usr/bin/env`. */
  program: string;
  flags: string[];
  /** Whether `program` is bash or sh. */
  isShell: boolean;
}

/**
 * Returns the interpreter in the shebang of `text`, or bash if `text` has no shebang. With `strict: true`, adds
 * `-euo pipefail` to the flags of bash or sh.
 */
export function parseShebang(text: string, strict = false): Interpreter {
  const line = /^\ufeff?#![ \t]*(\S[^\r\n]*)/.exec(text)?.[1] ?? "bash";
  const args = line.replace(/\s#.*/, "").trim().split(/\s+/);
  // The arguments are already split, so `-S`, which not every `env` supports, is dropped.
  const command = args[0]!.endsWith("/env") ? args.slice(args[1] === "-S" ? 2 : 1) : args;
  const [program = "bash", ...flags] = /^-|=/.test(command[0] ?? "") ? ["env", ...command] : command;
  if (!/^(ba)?sh$/.test(path.basename(program))) return { program, flags, isShell: false };
  // Removes a lone dash, as in `#!/bin/sh -`, because the shell would parse later flags as positional arguments.
  return {
    program,
    flags: [...flags.filter((flag) => !/^--?$/.test(flag)), ...(strict ? STRICT_FLAGS : [])],
    isShell: true,
  };
}

/**
 * Returns `bash -c` code for the inline script `text`. If `text` has no shebang and `strict` is `undefined`, the code
 * exits at the first failing command.
 */
export function compileInlineScript(text: string, strict?: boolean): string {
  const usesDefault = strict === undefined && !/^\ufeff?#!/.test(text);
  // Without `inherit_errexit`, which bash 4.4 added, a command substitution continues after a failure.
  const options = "shopt -s inherit_errexit 2>/dev/null; set -e -o pipefail";
  return usesDefault ? `${options}; ${compileScript(text)}` : compileScript(text, strict);
}

/**
 * Returns `bash -c` code that runs `text` with the interpreter in its shebang. Converts CRLF to LF and preserves line
 * numbers. With `strict: true`, adds `set -euo pipefail` to a bash or sh script.
 */
export function compileScript(text: string, strict = false): string {
  const code = text.replace(/^\ufeff/, "").replace(/\r+(?=\n|$)/g, "");
  const { program, flags, isShell } = parseShebang(code, strict);
  if (isShell && flags.length === 0) return code;
  if (isShell && SET_BUILTIN_FLAGS.test(flags.join(" "))) return `set ${flags.join(" ")}; ${code}`;
  if (isShell) return `exec bash ${flags.map(quoteShellArg).join(" ")} -c ${quoteShellArg(code)} "$0" "$@"`;
  const writeScriptCode = `_script=$(mktemp) && trap 'rm -f "$_script"' EXIT && printf %s ${quoteShellArg(code)} > "$_script"`;
  return `${writeScriptCode} && ${[program, ...flags].map(quoteShellArg).join(" ")} "$_script" "$@"`;
}
