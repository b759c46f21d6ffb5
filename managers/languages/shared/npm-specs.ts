import fs from "node:fs";
import { FitoutError, type PrepareContext, type ReadContext } from "fitout/sdk";
import npa from "npm-package-arg";
import { resolveLocalPackage } from "./local-package.ts";
import { listSpecifiers, parseLocalPath, splitSpecifiers } from "./package-string.ts";

/** A parsed package specifier from an installer. */
export interface Spec {
  /** The specifier as written in the item. */
  specifier: string;
  /** The argument for npm, with any path made absolute. */
  argument: string;
  kind: "registry" | "tarball" | "directory" | "url" | "git";
  /** The package name. For a non-registry package, `name` is set only if `specifier` has the form `name@source`. */
  name?: string;
  /** The semver range, or `undefined` for a dist-tag or a non-registry source. */
  range?: string;
  /** The normalized absolute path or URL. */
  source?: string;
}

const KINDS: Record<string, Spec["kind"]> = { file: "tarball", directory: "directory", remote: "url", git: "git" };

function classifySpec(parsed: npa.Result): Pick<Spec, "kind" | "range" | "source"> {
  const kind = KINDS[parsed.type] ?? "registry";
  if (kind === "registry")
    return { kind, range: /^(range|version)$/.test(parsed.type) ? parsed.fetchSpec! : undefined };
  return { kind, source: kind === "git" ? parsed.saveSpec! : parsed.fetchSpec! };
}

function parseSpec(specifier: string, context: Pick<ReadContext, "cwd" | "resolve">): Spec {
  let parsed: npa.Result;
  try {
    const local = parseLocalPath(specifier, context);
    parsed = npa(local ? context.resolve(local) : specifier, context.cwd);
  } catch (cause) {
    throw new FitoutError("ESPEC", `invalid npm package specifier "${specifier}": ${(cause as Error).message}`, {
      cause,
    });
  }
  if (parsed.registry && !parsed.name) throw new FitoutError("ESPEC", `"${specifier}" is not a valid npm package name`);
  const spec = { specifier, argument: specifier, name: parsed.name ?? undefined, ...classifySpec(parsed) };
  return isLocalSpec(spec) ? { ...spec, argument: `${spec.name ? `${spec.name}@` : ""}${spec.source}` } : spec;
}

/** Returns the syntax error message for the package string `item`, if any, without accessing the file system. */
export function findSpecError(item: string): string | undefined {
  // `item` may be a single path that contains spaces.
  if (/^(file:|[.~]*\/)|\.(tgz|tar\.gz|tar)$/.test(item.trim())) return undefined;
  try {
    for (const specifier of splitSpecifiers(item)) parseSpec(specifier, { cwd: "/", resolve: (file) => file });
    return undefined;
  } catch (error) {
    return (error as Error).message;
  }
}

export function parseSpecs(item: string, context: ReadContext): Spec[] {
  return listSpecifiers(item, context).map((specifier) => parseSpec(specifier, context));
}

export function isLocalSpec(spec: Spec): boolean {
  return spec.kind === "tarball" || spec.kind === "directory";
}

export function resolveLocalSources(specs: readonly Spec[], context: PrepareContext): void {
  for (const { source } of specs.filter(isLocalSpec)) resolveLocalPackage(source!, context);
}

/** Normalizes `url` for comparison, because npm saves the URL of a known git host in shorthand form. */
function normalizeGitUrl(url: string): string {
  const { hosted } = npa(url);
  return hosted ? `${hosted.type}:${hosted.user}/${hosted.project}#${url.split("#")[1]}` : url;
}

export function isDistTag(specifier: string): boolean {
  return !/[:/]/.test(specifier) && npa.resolve("wanted", specifier).type === "tag";
}

/** Whether the specifier `declared`, from the package.json in `directory`, has the same source as `spec`. */
export function hasSameSource(spec: Spec, declared: string, directory: string): boolean {
  try {
    const parsed = npa.resolve("declared", declared, directory);
    const { source } = classifySpec(parsed);
    if (spec.kind === "git") return normalizeGitUrl(source!) === normalizeGitUrl(spec.source!);
    return source === spec.source || (isLocalSpec(spec) && fs.realpathSync(source!) === fs.realpathSync(spec.source!));
  } catch {
    // Other package managers write specifiers that npm cannot parse, such as `workspace:*`.
    return false;
  }
}
