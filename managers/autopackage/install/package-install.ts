import path from "node:path";
import { fileURLToPath } from "node:url";
import { type Context, decodeLeniently, type InstalledAutopackage, quoteShellArg, type StepResult } from "fitout/sdk";
import { writeTree } from "../disk.ts";
import { MEMBERS, type OpenedPackage } from "../format/package-file.ts";
import { type Variables } from "../format/shell-text.ts";
import type { ShellCalls } from "../shell/channel.ts";
import { PackageDependencies } from "./dependencies.ts";
import { toComponentId, isPackageInstalled, getDefaultPrefix } from "./installed.ts";
import { unpackPayload } from "./payload.ts";
import { assertDependentsSatisfied, assertPackageInstallable } from "./preconditions.ts";
import { createTempDirectory, runSection, createSectionError, type SectionRun } from "./run-section.ts";
import { LOG_FORMAT, type UninstallLog } from "./uninstall.ts";
import { getPackageVariables } from "./variables.ts";

/** A package that is unpacked and not yet installed. */
export interface PendingPackage {
  file: OpenedPackage;
  prefix: string;
  workDirectory: string;
  /** The directories of the unpacked metadata and payload archives. */
  metadataDirectory: string;
  payloadDirectory: string;
  log: UninstallLog;
  dependencies: PackageDependencies;
}

/**
 * Shell-only implementations of `removeFile` and `removeDir`. A rollback after a crash requires these definitions,
 * because no Node process is running to handle shell calls.
 */
const UNDO_PRELUDE = `removeFile() { rm -f -- "$@"; }; removeDir() { rmdir -- "$1" 2>/dev/null || true; }\n`;

/** Installs one package and its dependencies. All [Prepare] scripts run before the first [Install] script. */
export class PackageInstall {
  /** The packages for which the [Prepare] script succeeded, keyed by root name. */
  readonly prepared = new Map<string, PendingPackage>();
  readonly repositories: { rootName: string; url: string }[] = [];
  /** The directories to search for dependencies, in addition to the directory of the dependent package. */
  readonly directories: string[];
  readonly urls: string[];
  /** The `export` statements that the user should add to the shell profile. */
  readonly searchPaths = new Set<string>();
  readonly #preparing: OpenedPackage[] = [];
  readonly #started = new Set<PendingPackage>();
  readonly #context: Context;

  constructor(context: Context, rootPackage: OpenedPackage, urls: readonly string[]) {
    this.#context = context;
    const isFileUrl = (url: string) => /^file:/i.test(url);
    const origins = [rootPackage.header.file, ...urls.filter(isFileUrl).map((url) => fileURLToPath(url))];
    this.urls = urls.filter((url) => !isFileUrl(url));
    this.directories = [...origins.map((file) => path.dirname(file)), context.services.c9!.cwd, context.folder];
  }

  /** Returns the root names of the dependency cycle if `rootName` is already being prepared, or else `undefined`. */
  findCycle(rootName: string): string[] | undefined {
    const start = this.#preparing.findIndex(({ record }) => record.rootName === rootName);
    if (start < 0) return undefined;
    return [...this.#preparing.slice(start), this.#preparing[start]!].map(({ record }) => record.rootName);
  }

  async preparePackage(file: OpenedPackage, prefix: string): Promise<PendingPackage> {
    const context = this.#context;
    assertPackageInstallable(file, context);
    const workDirectory = await createTempDirectory(context);
    const metadataDirectory = path.join(workDirectory, "meta");
    writeTree(metadataDirectory, file.members);
    const payloadDirectory = await unpackPayload(file.header, workDirectory, context);
    const log: UninstallLog = {
      format: LOG_FORMAT,
      script: file.scripts.Uninstall,
      globals: file.scripts.Globals,
      variables: getPackageVariables(file, prefix, context),
      saved: {},
      commands: [],
      baselines: [],
    };
    const unpacked = { file, prefix, workDirectory, metadataDirectory, payloadDirectory, log };
    const pending = { ...unpacked, dependencies: new PackageDependencies(this, unpacked, context) };
    this.#preparing.push(file);
    try {
      await this.#runPrepareSection(pending);
    } finally {
      this.#preparing.pop();
    }
    this.prepared.set(file.record.rootName, pending);
    return pending;
  }

  async #runPrepareSection(pending: PendingPackage): Promise<void> {
    const { file, dependencies } = pending;
    const context = this.#context;
    const run = this.#createSectionRun(pending, "Prepare", context, dependencies.createShellCalls());
    const symbols = file.header.variables.LIBCSYMBOLS?.match(/GLIBC_[\d.]+/g) ?? [];
    const globals = `${run.globals}\nrequireLibC ${symbols.join(" ")} >/dev/null || exit`;
    const result = await runSection({ ...run, globals }, context);
    if (result.ok) return;
    if (!dependencies.hasMissingDependencies) throw createSectionError(run, result);
    // [Prepare] exited at the first missing dependency. Run the remaining checks to report every missing dependency.
    const script = dependencies.createRemainingChecksScript();
    if (script) await runSection({ ...run, script }, context);
    throw dependencies.createMissingDependenciesError(createSectionError(run, result).details!);
  }

  #createSectionRun(
    pending: PendingPackage,
    name: "Prepare" | "Install",
    context: Context,
    extraCalls: ShellCalls,
  ): SectionRun {
    const { file, workDirectory, payloadDirectory, log } = pending;
    const calls: ShellCalls = {
      ...extraCalls,
      logCommand: ([command = ""]) => void log.commands.push(command),
      addUndoCommand([command = ""]) {
        const env: Variables = { ...log.variables, ...log.saved };
        context.undoWith({ script: UNDO_PRELUDE + command, cwd: context.home, env });
      },
      addBaseline: ([line = ""]) => void log.baselines.push(line),
      addSearchPath: ([variable = "", directory = "", append]) => {
        if ((context.env[variable] ?? "").split(":").includes(directory)) return;
        const quotedDirectory = /^[\w./+-]+$/.test(directory) ? directory : quoteShellArg(directory);
        const value = append
          ? `\${${variable}:+$${variable}:}${quotedDirectory}`
          : `${quotedDirectory}\${${variable}:+:$${variable}}`;
        this.searchPaths.add(
          `export ${variable}=${variable === "PATH" && !append ? `${quotedDirectory}:$PATH` : value}`,
        );
      },
    };
    return { ...log, name, script: file.scripts[name], workDirectory, cwd: payloadDirectory, calls };
  }

  /** Returns `rootPackage` and all of its transitive dependencies that are in the `prepared` map. */
  collectDependencyClosure(rootPackage: PendingPackage): PendingPackage[] {
    const closure = new Set([rootPackage]);
    for (const { dependencies } of closure) {
      for (const { rootName } of dependencies.needs)
        if (this.prepared.has(rootName)) closure.add(this.prepared.get(rootName)!);
    }
    return [...closure];
  }

  async installPendingPackage(pending: PendingPackage, parentContext: Context): Promise<void> {
    const { file, dependencies, log } = pending;
    const { rootName, shortName, version } = file.record;
    this.#started.add(pending);
    const component = { id: toComponentId(rootName), name: shortName, version, metadata: toInstalledPackage(pending) };
    await parentContext.component(component, async (context) => {
      const installDependencies = async () => {
        for (const dependencyName of new Set(dependencies.needs.map((requirement) => requirement.rootName))) {
          const dependency = this.prepared.get(dependencyName);
          if (dependency && !this.#started.has(dependency)) await this.installPendingPackage(dependency, context);
          else context.need(toComponentId(dependencyName));
        }
      };
      await installDependencies();
      context.log(`Installing ${log.variables.DISPLAYNAME || shortName} ${version}\n`);
      const eula = file.members.get(MEMBERS.eula);
      if (eula && !/^none$/i.test(log.variables.EULADISPLAY!)) context.notify("info", decodeLeniently(eula).trim());
      const run = this.#createSectionRun(
        pending,
        "Install",
        context,
        dependencies.createShellCalls(installDependencies),
      );
      const result = await runSection(run, context);
      if (!result.ok) throw createSectionError(run, result);
      log.variables.INSTALLSIZE = log.variables.EXPANDSIZE!;
      // The upgrade and uninstall commands print `label` after the word "undo".
      context.record({ label: `the earlier install of ${shortName} ${version}`, after: log });
    });
  }
}

function toInstalledPackage({ file, prefix, log, dependencies }: PendingPackage): InstalledAutopackage {
  return { ...file.record, prefix: log.saved.PREFIX ?? prefix, sha256: file.sha256, requires: [...dependencies.needs] };
}

export async function installPackage(
  file: OpenedPackage,
  { prefix: requestedPrefix, urls }: { prefix: string | undefined; urls: readonly string[] },
  context: Context,
): Promise<StepResult> {
  const { rootName } = file.record;
  if (!context.force && (await isPackageInstalled(file.sha256, requestedPrefix, context))) {
    context.need(toComponentId(rootName));
    return { changed: false };
  }
  const install = new PackageInstall(context, file, urls);
  const pending = await install.preparePackage(file, requestedPrefix ?? getDefaultPrefix(rootName, context));
  if (!context.force)
    assertDependentsSatisfied(install.collectDependencyClosure(pending).map(toInstalledPackage), context);
  await install.installPendingPackage(pending, context);
  for (const line of install.searchPaths) context.notify("info", `Add this to your shell's profile: ${line}`);
  return { changed: true };
}
