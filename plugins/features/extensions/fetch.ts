import fs from "node:fs";
import path from "node:path";
import { stat } from "../../../core/util/file-system.ts";
import { FitoutError, toFitoutError } from "../../../core/util/errors.ts";
import { readPluginPackage } from "../../../core/host/plugin-package.ts";
import { redact } from "../../../core/util/redact.ts";
import type { InstallEvent, InstallOptions } from "../../install/engine/types.ts";
import type { ExtensionServices } from "./catalogue.ts";
import type { AddOptions } from "./types.ts";

const NPM_SETTINGS = {
  // Copy a source directory instead of symlinking it, so that the extension loads after the source is deleted.
  npm_config_install_links: "true",
  // Do not install peer dependencies: the usual peer dependency is fitout itself, which the host provides.
  npm_config_legacy_peer_deps: "true",
  npm_config_install_strategy: "hoisted",
};

/** Validates `source` and returns its npm package spec. The spec is an absolute path if `source` is a local path. */
export function resolvePackageSpec(source: string, { c9 }: ExtensionServices): string {
  if (typeof source !== "string" || source.trim() === "" || source.startsWith("-")) {
    throw new FitoutError(
      "EUSAGE",
      `"source" must be a directory, tarball, npm package name or git URL, not "${source}"`,
    );
  }
  const localPath = c9.resolve(source);
  const isPath = /^[./~]/.test(source) || /^[^:]*\.(tgz|tar|tar\.gz)$/.test(source);
  if (fs.existsSync(path.join(localPath, "package.json"))) return localPath;
  if (!isPath) return source;
  if (stat(localPath)?.isFile()) return localPath;
  throw new FitoutError(
    "EUSAGE",
    fs.existsSync(localPath)
      ? `the source directory ${localPath} has no package.json`
      : `the source path ${localPath} does not exist`,
    {
      hint: "An extension is an npm package. A single plugin file loads with --plugin.",
    },
  );
}

/** Installs `spec` and its dependencies into the empty directory `prefix` with npm, and returns the package name. */
export async function fetchPackage(
  spec: string,
  prefix: string,
  { engine }: ExtensionServices,
  { signal, terminal, offline, onEvent }: AddOptions,
): Promise<string> {
  onEvent?.({ type: "message", level: "wait", text: `Fetching ${redact(spec)}` });
  // npm parses a path as a URL, and the escaping depends on the npm version. Therefore, pass a symlink to `spec`
  // whose name contains no special characters.
  const link = path.isAbsolute(spec) && (fs.statSync(spec).isFile() ? "source.tgz" : "source");
  if (link) fs.symlinkSync(spec, path.join(prefix, link));
  const forwardWarning = (event: InstallEvent) =>
    event.type === "message" && event.level === "warning" && onEvent?.(event);
  const options: InstallOptions = { signal, terminal, offline, onEvent: forwardWarning };
  try {
    await engine.runStep("fitout:npm", link ? `./${link}` : spec, { cwd: prefix, env: NPM_SETTINGS }, options);
  } catch (cause) {
    const { code, message, output } = toFitoutError(cause);
    if (code === "ECANCELLED") throw cause;
    throw new FitoutError("EFETCH", `cannot fetch ${spec}: ${message}`, {
      output,
      hint: "Nothing was changed. Check the package name, and that the registry is reachable.",
      cause,
    });
  }
  const { dependencies } = (await readPluginPackage(prefix)) as { dependencies: object };
  // Delete the files in which npm recorded `spec`, because a URL may contain credentials.
  for (const file of ["package.json", "package-lock.json", "node_modules/.package-lock.json", "source", "source.tgz"]) {
    fs.rmSync(path.join(prefix, file), { force: true });
  }
  return Object.keys(dependencies)[0]!;
}
