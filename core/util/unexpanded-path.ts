// Paths are never passed to a shell, so `$HOME/x` would create a directory named `$HOME`.
import path from "node:path";
import { pathExists } from "./file-system.ts";
import { FitoutError } from "./errors.ts";

/**
 * Matches a variable or `~user` at the start of a path, case-insensitively. `ANYWHERE` matches `$NAME` and `%NAME%`
 * only in uppercase, because `routes/$id.tsx` is a valid file name.
 */
const LEADING = /^(?:\$[a-z_]\w*|%[a-z_]\w*%|~[a-z_][\w.-]*|~[+-]?(?=\\)|~[+-])(?=$|[/\\])/i;
const ANYWHERE = /\$\{\w[^}]*\}|\$\([^)]+\)|\$env:\w+|\$[A-Z_][A-Z\d_]+\b|%(?![\dA-F]{2}%)[A-Z_][A-Z\d_]+%/;

const REPLACEMENTS = new Map([
  ["HOME", "~"],
  ["USERPROFILE", "~"],
  ["PWD", "."],
  ["XDG_CONFIG_HOME", "~/.config"],
  ["XDG_DATA_HOME", "~/.local/share"],
  ["XDG_STATE_HOME", "~/.local/state"],
  ["XDG_CACHE_HOME", "~/.cache"],
]);

function formatExpansionHint(reference: string): string {
  if (reference.startsWith("~")) return 'Write "~/" for your own home directory, or else an absolute path.';
  if (reference.startsWith("$(")) return "Pass the command's output in a var, with --var.";
  const name = /\w+/.exec(reference.replace("$env:", ""))![0];
  const replacement = REPLACEMENTS.get(name.toUpperCase());
  if (replacement?.length === 1) return `Write "${replacement}" in place of ${reference}.`;
  const fallback = replacement ? `, default: "${replacement}"` : "";
  return `Declare vars: { ${name}: { env: ${name}${fallback} } }, and write {{${name}}}.`;
}

/**
 * Returns an error if `file` contains an unexpanded shell variable, Windows variable or `~user`. The path component
 * after a leading `./` is treated as literal. If `resolvePath` is passed, an existing path is also treated as literal.
 */
export function checkPathExpansion(file: string, resolvePath?: (file: string) => string): FitoutError | undefined {
  const start = /^\.\/[^/]*/.exec(file)?.[0].length ?? 0;
  const match = LEADING.exec(file) ?? ANYWHERE.exec(file.slice(start));
  if (!match) return undefined;
  const end = file.indexOf(path.sep, start + match.index + match[0].length);
  if (resolvePath && pathExists(resolvePath(end < 0 ? file : file.slice(0, end)))) return undefined;
  return new FitoutError("EINVALID", `${match[0]} is not expanded in the path "${file}"`, {
    hint: `${formatExpansionHint(match[0])} For a file with that literal name, start the path with "./${match[0]}".`,
  });
}
