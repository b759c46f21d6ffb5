import path from "node:path";
import { listEntryNames } from "../disk.ts";
import { findDependencyCalls } from "../format/definition.ts";
import { findSkeleton, getSkeletonSearchPath, type Skeleton } from "../format/skeleton.ts";
import type { PackageSpec } from "../format/spec.ts";
import { isRootName } from "../requirements.ts";
import type { ScriptHost } from "../shell/run-script.ts";

/** Returns `name`, such as `@example.org`, and the relative path of every descendant of `directory`/`name`. */
function listRootNames(directory: string, name: string): string[] {
  return [
    name,
    ...listEntryNames(path.join(directory, name)).flatMap((child) => listRootNames(directory, `${name}/${child}`)),
  ];
}

/**
 * Returns the root names that `script` references. If a name ends with a shell variable, returns every root name in
 * `directories` that starts with the literal part of the name.
 */
function findReferencedRootNames(script: string, directories: string[]): string[] {
  const code = script.replace(/^\s*#.*/gm, "");
  return [...code.matchAll(/(?<![\w.])(@[\w.+/-]+)(["']?\$)?/g)].flatMap(([, name = "", variableSuffix]) => {
    if (!variableSuffix || !isRootName(name)) return [name];
    const availableNames = directories.flatMap((directory) => listRootNames(directory, name.split("/")[0]!));
    return availableNames.filter((candidate) => candidate.startsWith(name));
  });
}

/** Returns the skeletons that the scripts of `spec` reference, directly or transitively. */
export function collectRequiredSkeletons(spec: PackageSpec, host: ScriptHost): Skeleton[] {
  const directories = getSkeletonSearchPath(path.dirname(spec.file), host.env);
  const { Globals, Prepare, Install } = spec.scripts;
  const calls = findDependencyCalls(spec);
  const names = new Set([
    ...calls.map(({ requirement }) => requirement.rootName),
    ...findReferencedRootNames([Globals, Prepare, Install].join("\n"), directories),
  ]);
  const skeletons: Skeleton[] = [];
  for (const name of names) {
    const skeleton = findSkeleton(name, directories);
    if (!skeleton) continue;
    skeletons.push(skeleton);
    for (const referencedName of findReferencedRootNames(`${skeleton.test}\n${skeleton.retrieval ?? ""}`, directories))
      names.add(referencedName);
  }
  for (const { kind, requirement, line } of calls) {
    const { rootName } = requirement;
    if (kind === "retrieve" || rootName.includes("$") || skeletons.some((skeleton) => skeleton.rootName === rootName))
      continue;
    const location = `${spec.file}:${spec.sections.get("Prepare")!.line + line}`;
    const hint = `add ${path.join(path.basename(directories[0]!), rootName, "skeleton.1")}`;
    host.notify(
      "warning",
      `${location}: there is no skeleton for ${rootName}, so only its .package can provide it; ${hint}`,
    );
  }
  return skeletons;
}
