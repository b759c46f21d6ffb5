import fs from "node:fs";
import path from "node:path";
import { isWithin } from "../../../../core/util/file-system.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { getPackageFilePath } from "../../../../core/util/package-files.ts";
import { inheritOwner, createDirectory } from "../../../../core/storage/stored-files.ts";
import type { CliState } from "../command-run.ts";
import type { Invocation } from "../../../../sdk/contract/cli.ts";

const renderTemplate = (schema: string, name: string) => `# yaml-language-server: $schema=${schema}
#
# "fitout plan" shows what this file would do, "fitout install" does it, and
# "fitout uninstall ." reverts it. "fitout add apt jq" adds a task, and
# "fitout managers" lists what a task can use.
name: ${/^[a-z][\w.-]*$/i.test(name) && !/^(true|false|null)$/i.test(name) ? name : JSON.stringify(name)}

# Values for {{name}} in the tasks. --var NAME=VALUE overrides one.
# vars:
#   editor: { env: EDITOR, default: vim }

# Manifests whose tasks come first. fitout ships fitout:node, fitout:go and fitout:python.
# include:
#   - { path: "fitout:node", vars: { version: 22.20.0 } }

# Each task is atomic. A list runs all of its steps; an
# object uses the first available manager. For example:
#   - name: jq
#     install: { apt: jq, yum: jq, brew: jq }
#   - name: Shell
#     install:
#       - folder: ~/.local/bin
#       - environment: { path: ~/.local/bin, set: { EDITOR: "{{editor}}" } }
tasks: []
`;

/**
 * Returns the JSON Schema's path, which is relative if fitout is installed under `directory` and
 * absolute otherwise.
 */
function getSchemaReference(directory: string): string {
  const bundledSchema = getPackageFilePath("fitout init", "dist", "fitout.schema.json");
  const localSchema = "node_modules/fitout/dist/fitout.schema.json";
  if (fs.existsSync(path.join(directory, localSchema))) return `./${localSchema}`;
  return isWithin(bundledSchema, directory) ? `./${path.relative(directory, bundledSchema)}` : bundledSchema;
}

/** Returns the path of the installer in `directory`, or `undefined` if there is none. */
export function findInstallerFile(directory: string): string | undefined {
  const resolveFilePath = (name: string) => path.join(directory, name);
  const found = ["fitout.json", "fitout.yaml", "fitout.yml", "install.js"]
    .map(resolveFilePath)
    .find((file) => fs.existsSync(file));
  const packageJson = resolveFilePath("package.json");
  const declaresInstaller =
    fs.existsSync(packageJson) && /"installer"\s*:\s*[{"]/.test(fs.readFileSync(packageJson, "utf8"));
  return found ?? (declaresInstaller ? packageJson : undefined);
}

export function writeNewManifest(directory: string): string {
  const file = path.join(directory, "fitout.yaml");
  const text = renderTemplate(getSchemaReference(directory), path.basename(directory) || "workspace");
  createDirectory(directory);
  fs.writeFileSync(file, text, { flag: "wx" });
  inheritOwner(file);
  return file;
}

export function runInitCommand({ c9 }: CliState, { args, print }: Invocation): void {
  const directory = c9.resolve(args[0] ?? ".");
  const existingFile = findInstallerFile(directory);
  if (existingFile) {
    throw new FitoutError("EUSAGE", `an installer already exists: ${existingFile}`, {
      hint: 'Edit that file, or add a task with "fitout add".',
    });
  }
  const file = writeNewManifest(directory);
  print({ file }, () => [
    `Wrote ${path.relative(c9.cwd, file)}.`,
    'Edit it and run "fitout install", or add a task with "fitout add MANAGER ITEM".',
  ]);
}
