// Joins and compiles the pre- and post-install scripts of an installer and its included manifests.
import path from "node:path";
import { isObject } from "../../../core/util/json-file.ts";
import { quoteShellArg } from "../../../core/util/shell-quote.ts";
import { compileScript, compileInlineScript } from "../../../core/util/shell-script.ts";
import type { FileSource } from "./manifest-file.ts";

type ScriptField = "preInstallScript" | "postInstallScript";

/**
 * Returns one script that runs `field` of each of `parts` in that part's directory, and exits on the first failure.
 * The output for the default `compilePartScript` must not change, because installation headers store its digest.
 */
export function joinScripts(
  parts: FileSource[],
  root: FileSource,
  field: ScriptField,
  compilePartScript = (part: FileSource) => compileScript(part.manifest[field]!),
) {
  const scripted = parts.filter(
    ({ manifest }) => isObject(manifest) && manifest[field] && typeof manifest[field] === "string",
  );
  if (scripted.every((part) => part === root)) return root.manifest[field];
  const lines = scripted.map((part) => {
    const directory = `./${path.relative(root.folder, part.folder)}`;
    return `(cd ${quoteShellArg(directory)} && bash -c -- ${quoteShellArg(compilePartScript(part))}) || exit`;
  });
  return lines.join("\n");
}

/** Returns the code for `bash -c` that runs the installer's `field`, which must be set. */
export function compileInstallScript(source: FileSource, field: ScriptField): string {
  const compilePartScript = ({ manifest, isScript }: FileSource) =>
    compileInlineScript(manifest[field]!, isScript ? false : undefined);
  const parts = source.includes?.parts ?? [source];
  const root = parts.at(-1)!;
  const isJoined = source.manifest[field] !== root.manifest[field];
  return isJoined ? joinScripts(parts, root, field, compilePartScript)! : compilePartScript(root);
}
