import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { type BuiltPackage, FitoutError, type Invocation, replaceFile, type Services } from "fitout/sdk";
import { tryStatFile } from "../disk.ts";
import { toPackageRecord } from "../format/definition.ts";
import { openPackage } from "../format/package-file.ts";
import { findEntry } from "../format/sections.ts";
import type { PackageSpec } from "../format/spec.ts";
import { createInvalidFileError } from "../format/text.ts";
import type { ScriptHost } from "../shell/run-script.ts";
import { loadSpec, getSourceDirectory } from "./load-spec.ts";
import { runBuild } from "./run-build.ts";
import { collectRequiredSkeletons } from "./skeletons.ts";
import { reportDocumentWarnings } from "./warnings.ts";
import { getCompression, COMPRESSORS, writePackage } from "./write-package.ts";

type BuildServices = Pick<Services, "autopackage" | "c9" | "proc">;

const DEFAULT_SPEC = "autopackage/default.apspec";

function createScriptHost({ signal, terminal, streams, report }: Invocation, { c9, proc }: BuildServices): ScriptHost {
  const onOutput = (text: string) => void streams.stderr.write(text);
  return {
    env: c9.env,
    arch: c9.arch,
    query: (command, args, options) => proc.query(command, args, { ...options, signal }),
    script: (code, options) => proc.script(code, { ...options, signal, terminal, onOutput }),
    notify: (level, text) => report({ type: "message", level, text }),
  };
}

function resolveSpecFile(pathArgument: string | undefined, c9: BuildServices["c9"]): string {
  const resolvedPath = c9.resolve(pathArgument ?? ".");
  const file = tryStatFile(resolvedPath)?.isDirectory() ? path.join(resolvedPath, DEFAULT_SPEC) : resolvedPath;
  if (tryStatFile(file) ?? tryStatFile(`${file}.in`)) return file;
  throw createInvalidFileError(
    "no such spec file",
    file,
    undefined,
    "Specify the spec path: fitout package build SPEC",
  );
}

function parseSourceDateEpoch(epoch: string | undefined): Date | undefined {
  if (!epoch) return undefined;
  if (/^\d{1,11}$/.test(epoch)) return new Date(Number(epoch) * 1000);
  throw new FitoutError("EUSAGE", `SOURCE_DATE_EPOCH is "${epoch}", not a number of seconds`);
}

function resolveOutputFile(spec: PackageSpec, pathArgument: unknown, c9: BuildServices["c9"]): string {
  const { shortName, version } = toPackageRecord(spec.variables);
  const name = path.basename(spec.variables.PACKAGEFILENAME ?? `${shortName}-${version}.package`);
  const resolvedPath = c9.resolve(typeof pathArgument === "string" ? pathArgument : ".");
  const file = tryStatFile(resolvedPath)?.isDirectory() ? path.join(resolvedPath, name) : resolvedPath;
  if (file !== spec.file) return file;
  throw new FitoutError("EUSAGE", `the output path ${file} is the same as the spec path`, {
    hint: "Specify a different path with --output.",
  });
}

function validateCompression(spec: PackageSpec): void {
  if (Object.hasOwn(COMPRESSORS, getCompression(spec))) return;
  const { value, line } = findEntry(spec.meta, "Compression")!;
  throw createInvalidFileError(
    `"${value}" is not a supported Compression value`,
    spec.file,
    line,
    `Use ${Object.keys(COMPRESSORS).join(", ")}.`,
  );
}

function readEula({ variables, file, meta }: PackageSpec, directories: string[]): Buffer | undefined {
  const name = variables.EULAFILENAME;
  if (!name) return undefined;
  const eulaFile = directories
    .map((directory) => path.resolve(directory, name))
    .find((candidate) => tryStatFile(candidate)?.isFile());
  if (eulaFile) return fs.readFileSync(eulaFile);
  throw createInvalidFileError(
    `the EULAFilename file ${name} does not exist`,
    file,
    findEntry(meta, "EULAFilename")?.line,
  );
}

export async function runBuildCommand(invocation: Invocation, services: BuildServices): Promise<void> {
  const { autopackage, c9 } = services;
  const host = createScriptHost(invocation, services);
  const extensions = autopackage.buildExtensions();
  for (const extension of extensions) await extension.check?.(invocation);
  const sourceDate = parseSourceDateEpoch(c9.env.SOURCE_DATE_EPOCH);
  const specFile = resolveSpecFile(invocation.args[0], c9);
  const sourceDirectory = getSourceDirectory(specFile, c9.cwd);
  const spec = await loadSpec(specFile, sourceDirectory, host);
  reportDocumentWarnings(spec, invocation);
  validateCompression(spec);
  const file = resolveOutputFile(spec, invocation.flags.output, c9);
  const skeletons = collectRequiredSkeletons(spec, host);

  const builtAt = sourceDate ?? new Date();
  const workDirectory = fs.realpathSync(fs.mkdtempSync(path.join(c9.env.TMPDIR || "/tmp", "fitout-build-")));
  try {
    const payload = await runBuild(spec, sourceDirectory, workDirectory, host);
    const eula = readEula(spec, [sourceDirectory, path.dirname(spec.file), payload]);
    const builtOn = sourceDate ? "localhost" : os.hostname();
    const builtFile = await writePackage({ spec, payload, skeletons, eula, builtAt, builtOn }, workDirectory, host);
    replaceFile(file, (tempFile) => {
      fs.copyFileSync(builtFile, tempFile);
      fs.chmodSync(tempFile, 0o755);
    });
  } finally {
    // The build may have created read-only directories, which a non-root user cannot delete without `chmod`.
    await services.proc.query("chmod", ["-R", "u+rwX", workDirectory]);
    fs.rmSync(workDirectory, { recursive: true, force: true });
  }

  const { record, sha256 } = await openPackage(file);
  const result: BuiltPackage = {
    ...record,
    file,
    size: fs.statSync(file).size,
    sha256,
    builtAt: builtAt.toISOString(),
  };
  const lines = [`Built ${file} (${record.shortName} ${record.version}, ${result.size} bytes)`];
  for (const extension of extensions) lines.push(...((await extension.built(result, invocation)) ?? []));
  invocation.print(result, () => lines);
}
