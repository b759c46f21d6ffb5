import fs from "node:fs";
import { type CommandResult, FitoutError, type ReadContext, type StepResult } from "fitout/sdk";
import { runCommandWithRecovery, refreshPackageLists, runCommandWithLockRetry } from "./commands.ts";
import type { PackageTool, SystemContext, PackageRequest } from "./package-tool.ts";
import { ENGLISH_LOCALE_ENV } from "./queries.ts";
import { recordPackages } from "./removal.ts";

export async function isSatisfied(
  tool: PackageTool,
  rawRequests: PackageRequest[],
  context: ReadContext,
): Promise<boolean> {
  // The package file may not exist until an earlier step creates it.
  const requests = await inspectPackageFiles(tool, rawRequests, context).catch(() => undefined);
  return requests !== undefined && (await selectPackagesToInstall(tool, requests, context)).length === 0;
}

export async function installPackages(
  tool: PackageTool,
  rawRequests: PackageRequest[],
  context: SystemContext,
): Promise<StepResult> {
  for (const { file } of rawRequests) if (file) context.dependOn(file);
  const requests = await inspectPackageFiles(tool, rawRequests, context);
  const missing = await selectPackagesToInstall(tool, requests, context);
  const listInstalledPackages = () =>
    tool.listInstalledPackages(
      context,
      requests.some(({ spec }) => spec.startsWith("/")),
    );
  const before = await listInstalledPackages();
  if (missing.length === 0) {
    recordPackages(tool, requests, { before, after: before, output: "" }, context);
    return { changed: false };
  }

  const { exitCode, output } = await installMissingPackages(tool, missing, context);
  const after = await listInstalledPackages();
  const isSuccess = exitCode === 0 || tool.warningCodes?.includes(exitCode);
  const stillMissing = await (isSuccess
    ? tool.findMissingPackages(missing, context)
    : selectPackagesToInstall(tool, missing, context));
  recordPackages(
    tool,
    requests.filter((request) => !stillMissing.includes(request)),
    { before, after, output },
    context,
  );
  const remaining = new Set(after.map(({ name }) => name));
  const removed = before.map(({ name }) => name).filter((name) => !remaining.has(name) && output.includes(name));
  if (removed.length > 0) context.notify("warning", `${tool.name} removed ${removed.join(", ")}`);

  const errorLines = output.split(/[\r\n]+/).filter((line) => tool.errorPattern.test(line));
  if (stillMissing.length === 0) {
    if (exitCode === 0) return;
    const errorLine = errorLines[0] ?? `exit code ${exitCode}`;
    return context.notify("warning", `${tool.name} installed ${formatSpecs(missing)}, but also reported: ${errorLine}`);
  }
  const installed = missing.filter((request) => !stillMissing.includes(request));
  if (exitCode === 0 && errorLines.length === 0) {
    // A package may be installed under a different name, but a spec with a version must match exactly.
    const hasOtherName = after.length - before.length > installed.length || /already installed/.test(output);
    if (hasOtherName && !stillMissing.some(({ spec }) => /=|-\d/.test(spec))) {
      return context.notify(
        "warning",
        `${tool.name} installed ${formatSpecs(stillMissing)} under another name, which fitout cannot verify`,
      );
    }
    errorLines.push("it reported success, but the package is not installed");
  }
  throw new FitoutError(
    "EPACKAGE",
    `${tool.name} could not install ${formatInstallFailure(stillMissing, errorLines)}`,
    {
      details: installed.length > 0 ? [`Installed despite the error, and kept: ${formatSpecs(installed)}`] : undefined,
      hint: tool.stalePattern.test(output)
        ? "Check the name and version, and that its repository can be reached."
        : undefined,
    },
  );
}

async function installMissingPackages(
  tool: PackageTool,
  missing: PackageRequest[],
  context: SystemContext,
): Promise<CommandResult> {
  const { allowRemovals = false } = context.options;
  if (typeof allowRemovals !== "boolean") {
    throw new FitoutError("EPACKAGE", `"allowRemovals" must be true or false, not ${JSON.stringify(allowRemovals)}`);
  }
  const commandLines = await tool.buildInstallCommands(missing, context, allowRemovals);
  const shouldRefreshLists = missing.some(({ file }) => !file) && (await tool.shouldRefreshLists?.(context));
  const wasRefreshed = Boolean(shouldRefreshLists && (await refreshPackageLists(tool, context)));
  context.prepared?.();
  if (tool.buildDryRunCommand && !allowRemovals) {
    assertNoRemovals(
      tool,
      missing,
      await runCommandWithRecovery(tool, await tool.buildDryRunCommand(missing, context), context, wasRefreshed),
    );
  }

  const buildCleanupCommand = tool.prepareCleanup?.(context);
  let result = { exitCode: 0, output: "" };
  for (const commandLine of commandLines) {
    if (result.exitCode !== 0) break;
    const { exitCode, output } = await runCommandWithRecovery(tool, commandLine, context, wasRefreshed);
    result = { exitCode, output: result.output + output };
  }
  if (result.exitCode === 0) {
    const downgrade =
      tool.buildDowngradeCommand?.(missing, context) &&
      tool.buildDowngradeCommand(await tool.findMissingPackages(missing, context), context);
    return downgrade ? runCommandWithLockRetry(tool, downgrade, context) : result;
  }
  if (!tool.buildDryRunCommand && !allowRemovals) assertNoRemovals(tool, missing, result);
  const cleanupCommand = buildCleanupCommand?.(result.output);
  if (cleanupCommand) await runCommandWithLockRetry(tool, cleanupCommand, context);
  return result;
}

function assertNoRemovals(tool: PackageTool, missing: PackageRequest[], { output }: CommandResult): void {
  const names = [...new Set(tool.parseRemovals?.(output))];
  if (names.length === 0) return;
  throw new FitoutError(
    "EPACKAGE",
    `${tool.name} would remove ${names.join(", ")} to install ${formatSpecs(missing)}`,
    {
      hint: 'To permit the removal, set "allowRemovals": true on the task.',
    },
  );
}

async function selectPackagesToInstall(
  tool: PackageTool,
  requests: PackageRequest[],
  context: ReadContext,
): Promise<PackageRequest[]> {
  return (tool.selectPackagesToInstall ?? tool.findMissingPackages)(requests, context);
}

const formatSpecs = (packages: PackageRequest[]) => packages.map(({ spec }) => spec).join(", ");

/** Returns `requests`, with the `spec` of each package file replaced by the name and version in the file's metadata. */
function inspectPackageFiles(
  tool: PackageTool,
  requests: PackageRequest[],
  context: ReadContext,
): Promise<PackageRequest[]> {
  return Promise.all(
    requests.map(async ({ spec, file }) => {
      if (!file || !tool.inspect) return { spec };
      if (!fs.existsSync(file)) throw new FitoutError("ENOENT", `the package file ${file} does not exist`);
      const { exitCode, stdout, stderr } = await context.query(...tool.inspect.buildCommand(file), {
        env: ENGLISH_LOCALE_ENV,
      });
      if (exitCode === 0) return { spec: tool.inspect.parseSpec?.(stdout) ?? stdout.trim(), file };
      throw new FitoutError("EPACKAGE", `${file} is not a package that ${tool.name} can read (exit code ${exitCode})`, {
        details: [stderr.trim()],
      });
    }),
  );
}

/**
 * Returns the specs in `stillMissing` that `errorLines` mention, followed by the cause of the failure.
 * If `errorLines` mention no spec, all specs in `stillMissing` are listed.
 */
function formatInstallFailure(stillMissing: PackageRequest[], errorLines: string[]): string {
  const isPackageMentioned = (line: string, { spec, file }: PackageRequest) => {
    const name = spec.split(/[:=/]/)[0]!;
    const isPackageNameToken = (token: string) =>
      token === name || (token.startsWith(name) && /^-\d/.test(token.slice(name.length)));
    return line.includes(file ?? `'${spec}'`) || line.split(/[\s'"/_:=,]+|\.$/).some(isPackageNameToken);
  };
  const mentioned = stillMissing.filter((request) => errorLines.some((line) => isPackageMentioned(line, request)));
  const reason =
    errorLines.find((line) => mentioned.some((request) => isPackageMentioned(line, request))) ?? errorLines[0];
  const cause = reason?.replace(/^(E:|ERROR:|Error:|error:|dpkg:|\s+-)?\s*|:$/g, "");
  return `${formatSpecs(mentioned.length > 0 ? mentioned : stillMissing)}${cause ? `: ${cause}` : ""}`;
}
