import fs from "node:fs";
import path from "node:path";
import { quoteShellArg } from "fitout/sdk";
import { findEntry, type MetaEntry, type DocumentWarning } from "../format/sections.ts";
import { hasUnexpandedReference, parseSpec, type PackageSpec } from "../format/spec.ts";
import { createInvalidFileError, readText } from "../format/text.ts";
import type { ScriptHost } from "../shell/run-script.ts";

const PLACEHOLDER = /@([A-Za-z_]\w*)@/g;
const IDENTITY_KEYS = ["SoftwareVersion", "ShortName", "RootName"];

/** Returns the build directory: the parent of the `autopackage` directory that contains `file`, or else `cwd`. */
export function getSourceDirectory(file: string, cwd: string): string {
  const directory = path.dirname(file);
  return path.basename(directory) === "autopackage" ? path.dirname(directory) : cwd;
}

/**
 * Returns the text of `template` (NAME.apspec.in) with autoconf placeholders expanded. Uses the `config.status` script
 * in `sourceDirectory` if that script is available, or else the variables in `host.env`.
 */
async function expandTemplate(template: string, sourceDirectory: string, host: ScriptHost): Promise<string> {
  const generated = template.slice(0, -".in".length);
  const hasSourceFile = (name: string) => fs.existsSync(path.resolve(sourceDirectory, name));
  const text = readText(template).replace(PLACEHOLDER, (token, name: string) => host.env[name] ?? token);
  if (!hasSourceFile("config.status")) {
    if (!text.match(PLACEHOLDER)) return text;
    if (hasSourceFile(generated)) return readText(generated);
    if (!hasSourceFile("configure")) return text;
    await host.script("./configure", { cwd: sourceDirectory });
  }
  if (hasSourceFile("config.status")) {
    await host.script(`./config.status ${quoteShellArg(`--file=${path.relative(sourceDirectory, generated)}`)}`, {
      cwd: sourceDirectory,
    });
  }
  return hasSourceFile(generated) ? readText(generated) : text;
}

/** Parses `text` into a `PackageSpec`, using bash to evaluate the command substitutions in [Meta] in source order. */
async function parseSpecWithSubstitutions(
  text: string,
  file: string,
  sourceDirectory: string,
  host: ScriptHost,
): Promise<PackageSpec> {
  const results = new Map<string, string>();
  for (;;) {
    let pendingCommand: { code: string; entry: MetaEntry } | undefined;
    const spec = parseSpec(text, file, (code, entry) => {
      const variable = /^\$\{?(\w+)/.exec(code)?.[1];
      if (variable) return host.env[variable];
      if (!results.has(code)) pendingCommand ??= { code, entry };
      return results.get(code);
    });
    if (!pendingCommand) return spec;
    const { code, entry } = pendingCommand;
    const script = `value=${code} && printf %s "$value"`;
    const { exitCode, stdout, stderr } = await host.query("bash", ["-c", script], {
      cwd: sourceDirectory,
      env: spec.variables,
    });
    if (exitCode === 0) results.set(code, stdout.replace(/\s+/g, " ").trim());
    else if (!IDENTITY_KEYS.includes(entry.key)) results.set(code, code);
    else
      throw createInvalidFileError(
        `the command in ${entry.key} failed with status ${exitCode}`,
        file,
        entry.line,
        stderr.trim(),
      );
  }
}

async function validateBashSyntax({ file, sections }: PackageSpec, host: ScriptHost): Promise<void> {
  const names = ["Globals", "BuildPrepare", "Imports", "BuildUnprepare", "Prepare", "Install", "Uninstall"];
  for (const name of names) {
    const section = sections.get(name);
    if (!section?.text.trim()) continue;
    const options = { input: `${section.text.trimEnd()}\n`, env: { LC_ALL: "C" } };
    const { exitCode, stderr } = await host.query("bash", ["-n", "-O", "extglob"], options);
    if (exitCode === 0) continue;
    const [, line = "0", problem = stderr.trim()] = /line (\d+): (?!warning)(.*)/.exec(stderr) ?? [];
    throw createInvalidFileError(`[${name}] is not valid bash: ${problem}`, file, section.line + Number(line));
  }
}

function findUnexpandedPlaceholders(text: string): DocumentWarning[] {
  return text.split("\n").flatMap((content, index) => {
    const tokens = /^\s*#/.test(content) ? null : content.match(PLACEHOLDER);
    return tokens ? { message: `unexpanded placeholder ${tokens.join(", ")}`, line: index + 1 } : [];
  });
}

/** Loads, validates and returns the spec at `specPath`, with placeholders and command substitutions expanded. */
export async function loadSpec(specPath: string, sourceDirectory: string, host: ScriptHost): Promise<PackageSpec> {
  const file = !specPath.endsWith(".in") && fs.existsSync(`${specPath}.in`) ? `${specPath}.in` : specPath;
  const text = file.endsWith(".in") ? await expandTemplate(file, sourceDirectory, host) : readText(file);
  const spec = await parseSpecWithSubstitutions(text, file, sourceDirectory, host);
  for (const { key, value, line } of IDENTITY_KEYS.flatMap((name) => findEntry(spec.meta, name) ?? [])) {
    const [token] = value.match(PLACEHOLDER) ?? [];
    const hint = `Run ./configure first, or set ${token?.slice(1, -1)} in the environment. The file must end in .apspec.in.`;
    if (token) throw createInvalidFileError(`unexpanded placeholder ${token} in ${key}`, file, line, hint);
    if (hasUnexpandedReference(value))
      throw createInvalidFileError(`${key} references an undefined key: ${value}`, file, line);
  }
  if (file.endsWith(".in")) spec.warnings.push(...findUnexpandedPlaceholders(text));
  await validateBashSyntax(spec, host);
  return spec;
}
