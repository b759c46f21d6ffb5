import fs from "node:fs";
import type { PrepareContext } from "fitout/sdk";
import { createPackageError } from "../shared/package-error.ts";
import { inspectEnvironment, normalizeName, buildPipCall } from "./python.ts";
import { groupByEnvironment } from "./requests.ts";
import type { Item } from "./types.ts";
import { getVenvPython } from "./venv.ts";

interface Report {
  install: { requested?: boolean; is_direct?: boolean; metadata: { name: string; version: string } }[];
}

/** Lists the packages requested by `item` that `pip install --upgrade` would change. */
export async function listOutdatedPackages(item: Item, context: PrepareContext) {
  const { python, directory, requests } = groupByEnvironment([item], context)[0]!;
  if (directory && !fs.existsSync(getVenvPython(directory))) return [];
  const environment = await inspectEnvironment(directory ? getVenvPython(directory) : python, context);
  const args = ["install", "--upgrade", "--dry-run", "--quiet", "--report=-", ...requests.flatMap(({ args }) => args)];
  const { exitCode, stdout, stderr } = await context.query(...buildPipCall(environment, args, context));
  if (exitCode !== 0) {
    const error = createPackageError("EPIP", "pip could not check for newer versions of", requests, stderr);
    if (stderr.includes("no such option")) error.hint = "Checking for updates requires pip 22.2 or later.";
    throw error;
  }
  return (JSON.parse(stdout.slice(stdout.search(/^\{/m))) as Report).install.flatMap(
    ({ requested, is_direct, metadata }) => {
      const name = normalizeName(metadata.name);
      const current = environment.packages.get(name)?.version;
      const isNewer = requested && !is_direct && current && current !== metadata.version;
      return isNewer ? [{ name, current, latest: metadata.version }] : [];
    },
  );
}
