// Compiles an inline script or a script file into bash code that runs it with the interpreter in its shebang.
import {
  compileScript,
  compileInlineScript,
  decodeText,
  type Interpreter,
  parseShebang,
  quoteShellArg,
  type ReadContext,
  readRange,
} from "fitout/sdk";
import { parseScriptPath } from "./script-path.ts";
import type { ScriptSource } from "./types.ts";

/** The maximum size of a text script. A larger file, such as a self-extracting archive, is treated as binary. */
const MAX_SCRIPT_BYTES = 2 ** 20;

interface ScriptFile {
  /** The first bytes of the file, decoded as Latin-1. */
  raw: string;
  /** The decoded content. Omitted unless the whole file is Unicode text. */
  text?: string;
  /** Whether the file is UTF-8 with LF line endings and no byte-order mark. */
  isClean?: boolean;
  /** Whether the file is text in a single-byte encoding, such as Latin-1. */
  isLegacyText?: boolean;
}

function readScript(file: string): ScriptFile | undefined {
  let raw: string | undefined;
  try {
    const bytes = readRange(file, 0, MAX_SCRIPT_BYTES + 1);
    raw = bytes.toString("latin1");
    if (bytes.length > MAX_SCRIPT_BYTES) return { raw };
    const text = decodeText(bytes, file);
    return text.includes("\0") ? { raw } : { raw, text, isClean: text === bytes.toString() };
  } catch {
    return raw === undefined ? undefined : { raw, isLegacyText: !raw.includes("\0") };
  }
}

export function resolveSource(code: string, context: ReadContext): ScriptSource {
  const scriptPath = parseScriptPath(code, context);
  if (scriptPath === undefined) return { code };
  const file = context.resolve(scriptPath);
  return { code, file, text: readScript(file)?.text };
}

/**
 * Returns shell code that evaluates the output of the command `printer` as if it were the file `$0`, with the bash
 * options `flags`. Bash reads BASH_SOURCE from the environment.
 */
function buildEvalCommand(printer: string, flags: string[]): string {
  const code = 'export -n BASH_SOURCE; eval "$(cat <&9)" 9<&-';
  return `exec env BASH_SOURCE="$0" bash ${flags.map(quoteShellArg).join(" ")} -c '${code}' "$0" "$@" 9< <(${printer})`;
}

/**
 * Returns shell code that runs the script's text if `currentFile` differs from `savedText`, or if `interpreter` would
 * misparse the file. Returns `undefined` if the file can be executed directly.
 */
function compileSavedText(
  savedText: string | undefined,
  currentFile: ScriptFile | undefined,
  interpreter: Interpreter,
) {
  const { program, flags, isShell } = interpreter;
  if (savedText === undefined) {
    const needsCleaning = isShell && currentFile?.isLegacyText && currentFile.raw.includes("\r\n");
    return needsCleaning ? buildEvalCommand(`LC_ALL=C tr -d '\\r' < "$0"`, flags) : undefined;
  }
  // Interpreters other than shells accept any line ending, but not all accept a byte-order mark.
  const isReadable = currentFile?.isClean || (!program.endsWith("sh") && currentFile?.raw.startsWith("#!"));
  if (savedText === currentFile?.text && isReadable) return undefined;
  return isShell ? buildEvalCommand(`printf %s ${quoteShellArg(savedText)}`, flags) : compileScript(savedText);
}

/** Returns shell code that runs `file`, which is passed as `$0`. `savedText` is the file content at install time. */
function compileScriptFile(file: string, savedText: string | undefined, strict: boolean, context: ReadContext): string {
  const currentFile = readScript(file);
  const text = savedText ?? currentFile?.raw ?? "";
  const interpreter = parseShebang(text, strict);
  const textCommand = compileSavedText(savedText, currentFile, interpreter);
  if (textCommand !== undefined) return textCommand;

  const { program, flags, isShell } = interpreter;
  const canStart = [file, program].every((command) => context.which(command));
  const isBinary = savedText === undefined && !currentFile?.isLegacyText && !text.startsWith("#!");
  // Kernels split shebang flags differently, so flags are passed explicitly. Quoted flags are left to `env -S`.
  const hasSimpleShebang = /^#!.*\n/.test(currentFile?.raw ?? "") && (flags.length === 0 || /['"]/.test(flags.join()));
  if (isBinary || (canStart && hasSimpleShebang)) return 'exec "$0" "$@"';
  const runner = isShell && (strict || !canStart) ? "bash" : program;
  return `exec ${[runner, ...flags].map(quoteShellArg).join(" ")} "$0" "$@"`;
}

export function buildCommand(
  { code, file, text }: ScriptSource,
  args: string[],
  strict: boolean | undefined,
  context: ReadContext,
) {
  if (file === undefined) return { script: compileInlineScript(code, strict), args };
  return { script: compileScriptFile(file, text, strict ?? false, context), args: [file, ...args.slice(1)] };
}
