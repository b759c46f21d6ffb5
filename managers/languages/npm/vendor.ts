import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import type { PrepareContext } from "fitout/sdk";
import { getLocation, getPackageName } from "../shared/node-modules.ts";
import { queryNpm } from "./npm-command.ts";
import { parseSpecs, type Spec } from "../shared/npm-specs.ts";
import { parsePins, createTemporaryProject, getPinnedSource } from "./pins.ts";
import { supportsPlatform, type LockEntry } from "./project.ts";
import { Settings } from "./settings.ts";
import { getLockedRelease, Registry } from "./direct/registry.ts";
import { toNpmError } from "./direct/failures.ts";

/** Returns `resolved`, the URL of the package at `location`, or `name@version` if `resolved` is undefined. */
function getPackageOrigin(location: string, { name = getPackageName(location), version, resolved }: LockEntry): string {
  return resolved ?? `${name}@${version}`;
}

/** Returns the path of the tarball for `entry` in the bundle's `directory`. */
export function getVendoredPath(directory: string, location: string, entry: LockEntry): string {
  const digest = createHash("sha256").update(getPackageOrigin(location, entry)).digest("hex").slice(0, 8);
  const baseName = `${entry.name ?? getPackageName(location)}-${entry.version}`.replace(/[^\w.-]/g, "_");
  return path.join(directory, `${baseName}-${digest}.tgz`);
}

/** Runs `npm pack` on the git `url`, and returns the tarball's path. */
async function packGitPackage(spec: Spec, url: string, context: PrepareContext): Promise<string> {
  const temporaryProject = await createTemporaryProject(context);
  const flags = [
    `--prefix=${temporaryProject}`,
    `--pack-destination=${temporaryProject}`,
    "--json=false",
    "--loglevel=error",
  ];
  const output = await queryNpm(
    "fetch",
    { command: "pack", flags, arguments: [url], subjects: [spec] },
    temporaryProject,
    context,
  );
  return path.join(temporaryProject, output.trim().split("\n").at(-1)!);
}

export async function vendorPackages(
  item: string,
  stored: unknown,
  directory: string,
  context: PrepareContext,
): Promise<void> {
  const specs = parseSpecs(item, context);
  const registry = new Registry(new Settings(context, context.cwd), context, false);
  const shouldVendorEntry = ([location, entry]: [string, LockEntry]) =>
    !entry.inBundle &&
    // Ignore `libc`, because the host that runs the bundle may use glibc or musl.
    supportsPlatform(entry, { platform: context.platform, arch: context.arch }) &&
    !fs.existsSync(getVendoredPath(directory, location, entry));

  for (const [index, pin] of parsePins(stored, specs, { ...context, locked: true }).entries()) {
    if (!pin) continue;
    const spec = specs[index]!;
    const entries = Object.entries(pin.packages)
      // A local tarball is already bundled with the installer's files.
      .filter(([location]) => spec.kind !== "tarball" || location !== getLocation(pin.name))
      .map(([location, entry]): [string, LockEntry] => [
        location,
        { ...entry, resolved: getPinnedSource(spec, pin, location) },
      ])
      .filter(shouldVendorEntry);
    const vendorEntry = async ([location, entry]: [string, LockEntry]) => {
      const { resolved } = entry;
      const file = await (resolved?.startsWith("git")
        ? packGitPackage(spec, resolved, context)
        : registry.downloadTarball(getLockedRelease(location, entry)));
      fs.writeFileSync(getVendoredPath(directory, location, entry), fs.readFileSync(file));
    };
    await Promise.all(entries.map(vendorEntry)).catch((error: unknown) =>
      Promise.reject(toNpmError(error, [spec], "fetch")),
    );
  }
}
