// Detects the requests and settings that the direct install does not support, and that require the user's npm.
import { FitoutError } from "fitout/sdk";
import type { BuildOptions } from "./build.ts";

export class NpmRequiredError extends FitoutError {
  constructor(feature: string) {
    super("ENPM", `${feature} requires npm, which is not on PATH`, { hint: "Install npm." });
  }
}

const UNSUPPORTED_FLAGS = ["save-dev", "save-optional", "save-peer", "save-bundle", "global-style", "legacy-bundling"];
const UNSUPPORTED_VALUES = { "install-strategy": "linked", "lockfile-version": "1" };

export function assertDirectInstallSupported({ requests, settings, copiesDirectories }: BuildOptions): void {
  for (const { kind, specifier, pin } of requests) {
    if (kind === "git" && !pin) throw new NpmRequiredError(`the git package ${specifier}`);
    if (kind === "directory" && !copiesDirectories)
      throw new NpmRequiredError(`symlinking the directory package ${specifier}`);
  }
  const setting =
    UNSUPPORTED_FLAGS.find((key) => settings.getBoolean(key)) ??
    Object.entries(UNSUPPORTED_VALUES).find(([key, value]) => settings.getString(key) === value)?.[0];
  if (setting) throw new NpmRequiredError(`the npm setting "${setting}=${settings.getString(setting)}"`);
}
