import {
  type Context,
  FitoutError,
  maskSecrets,
  pathExists,
  isWithin,
  expandAbsoluteGlob,
  type ReadContext,
  toArray,
} from "fitout/sdk";
import { parseScriptPath } from "./script-path.ts";
import { buildCommand, resolveSource } from "./source.ts";
import type { ScriptRecord, Script, ScriptSource } from "./types.ts";

type BashContext = Context<undefined, ScriptRecord>;

const READS_OPTIONS = { tracksRemoval: true, tracksLinks: true };

async function runScriptSource(
  source: ScriptSource,
  { args, strict }: Pick<ScriptRecord, "args" | "strict">,
  context: BashContext,
) {
  const command = buildCommand(source, args, strict, context);
  await context.script(command.script, { args: command.args });
}

/**
 * Returns the resolved `patterns` and the paths that match them. The patterns are included so that the task reruns when
 * a new file matches. Calls `onNoMatch` for each pattern without a match.
 */
async function expandReadPatterns(patterns: string[], context: BashContext, onNoMatch?: (pattern: string) => void) {
  const matches = await Promise.all(patterns.map((pattern) => expandAbsoluteGlob(context.resolve(pattern))));
  for (const [index, pattern] of patterns.entries()) if (matches[index]!.length === 0) onNoMatch?.(pattern);
  return [...new Set([...patterns.map((pattern) => context.resolve(pattern)), ...matches.flat()])];
}

const getStrictMode = ({ strict }: Script<string>, context: ReadContext) =>
  strict ?? (context.isManifestStep ? undefined : false);

/**
 * Returns the receipt record of `script`, or `undefined` if `script.undo` is not set. In the record's `args`, values
 * from the environment are replaced with references.
 */
export function createScriptRecord(script: Script<string>, context: ReadContext): ScriptRecord | undefined {
  if (script.undo === undefined) return undefined;
  const args = (context.storableItem as Script).args?.map(String) ?? [];
  const [code, undo] = [resolveSource(script.code, context), resolveSource(script.undo, context)];
  return { code, undo, args, strict: getStrictMode(script, context) };
}

export async function executeScript(script: Script<string>, label: string, context: BashContext): Promise<void> {
  for (const text of [script.code, script.undo ?? ""]) {
    const file = parseScriptPath(text, context);
    if (file !== undefined) context.dependOn(file);
  }
  const recorded = createScriptRecord(script, context);
  if (recorded?.args.some((argument) => maskSecrets(argument) !== argument)) {
    throw new FitoutError(
      "ESECRET",
      '"args" contains a secret that is not the value of a var, so it cannot be stored in the receipt for "undo"',
      {
        hint: 'Pass it to the script through a var with "env", or through the task\'s "env".',
      },
    );
  }
  const writes = toArray(script.writes).map((file) => context.resolve(file));
  const patterns = toArray(script.reads);
  const reads = await expandReadPatterns(patterns, context, (pattern) =>
    context.notify("warning", `"reads" names ${pattern}, which does not exist`),
  );
  // Files in both `reads` and `writes` are fingerprinted after the run, so the script's output triggers no rerun.
  const isWritten = (file: string) => writes.some((written) => isWithin(file, written) || isWithin(written, file));
  for (const file of reads) if (!isWritten(file)) context.dependOn(file, READS_OPTIONS);

  const recordWrites = writes.length > 0 ? await context.files.watch(writes, { reset: true }) : undefined;
  if (recorded)
    context.recordUndo(
      { label, after: recorded },
      buildCommand(recorded.undo, recorded.args, recorded.strict, context),
    );
  await runScriptSource(
    resolveSource(script.code, context),
    { args: script.args ?? [], strict: getStrictMode(script, context) },
    context,
  );
  await recordWrites?.();

  const readsAfterRun = writes.length > 0 ? await expandReadPatterns(patterns, context) : [];
  for (const file of new Set([...reads, ...readsAfterRun].filter(isWritten))) context.dependOn(file, READS_OPTIONS);
  for (const file of writes)
    if (!pathExists(file)) context.notify("warning", `"writes" names ${file}, which does not exist`);
}

/** Runs `recorded.undo`. If the uninstall is rolled back afterwards, `recorded.code` runs again to restore the task. */
export async function revertScript(recorded: ScriptRecord, context: BashContext): Promise<void> {
  context.undoWith(buildCommand(recorded.code, recorded.args, recorded.strict, context));
  await runScriptSource(recorded.undo, recorded, context);
}
