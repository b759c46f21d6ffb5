import fs from "node:fs";
import path from "node:path";
import { create } from "tar";
import { FitoutError } from "../../../core/util/errors.ts";
import { getAssetPath, getPackageFilePath } from "../../../core/util/package-files.ts";
import { quoteShellArg } from "../../../core/util/shell-quote.ts";
import { inheritOwner } from "../../../core/storage/stored-files.ts";
import type { Services } from "../../../core/host/types.ts";
import type { Invocation } from "../../../sdk/contract/cli.ts";

type FitoutPackageJson = { version: string; scripts?: unknown; devDependencies: Record<string, string> };

const quoteArgIfNeeded = (text: string) => (/^[\w./-]+$/.test(text) ? text : quoteShellArg(text));

async function resolveManagerName(
  directory: string,
  requestedName: string | undefined,
  engine: Services["engine"],
): Promise<string> {
  const directoryName = path
    .basename(directory)
    .toLowerCase()
    .replace(/^fitout-(manager-)?/, "");
  const name =
    requestedName ??
    directoryName
      .normalize("NFD")
      .replace(/\p{M}/gu, "")
      .replace(/[^a-z0-9._-]+/g, "-");
  const hint = "Choose another name with --name.";
  if (!/^[a-z0-9][a-z0-9._-]*$/.test(name) || name === "install") {
    const details = ['A name may contain lower-case letters, digits, ".", "_" and "-", and must not be "install".'];
    throw new FitoutError("EUSAGE", `invalid manager name "${name}"`, { details, hint });
  }
  if (engine.managerNames().some((manager) => !manager.builtIn && [manager.name, ...manager.aliases].includes(name))) {
    throw new FitoutError("EUSAGE", `a manager named "${name}" already exists`, { hint });
  }
  return name;
}

/** Packs the running fitout into the tarball `file`, so that the new package can install fitout without a registry. */
async function packFitout(packageJson: FitoutPackageJson, file: string): Promise<void> {
  const tempDirectory = fs.mkdtempSync(`${file}-`);
  const root = path.join(tempDirectory, "package");
  for (const name of ["dist", "config.json"]) {
    fs.cpSync(getPackageFilePath("fitout manager new", name), path.join(root, name), { recursive: true });
  }
  // Omit `scripts`, `devDependencies` and `optionalDependencies`: `dist` is already built, and manager tests do
  // not use the optional terminal dependency.
  const manifest = { ...packageJson, scripts: undefined, devDependencies: undefined, optionalDependencies: undefined };
  fs.writeFileSync(path.join(root, "package.json"), JSON.stringify(manifest, null, 2));
  create({ file, cwd: tempDirectory, gzip: true, portable: true, noMtime: true, sync: true }, ["package"]);
  fs.rmSync(tempDirectory, { recursive: true });
}

async function writePackage(directory: string, name: string): Promise<void> {
  const packageJson = JSON.parse(
    fs.readFileSync(getPackageFilePath("fitout manager new", "package.json"), "utf8"),
  ) as FitoutPackageJson;
  const values: Record<string, string | undefined> = {
    name,
    version: packageJson.version,
    ...packageJson.devDependencies,
  };
  const templates = getAssetPath("authoring", "scaffold");
  fs.mkdirSync(path.join(directory, "vendor"), { recursive: true });
  for (const template of fs.readdirSync(templates)) {
    const text = fs.readFileSync(path.join(templates, template), "utf8");
    // The `gitignore` template has no leading dot, because npm omits .gitignore files from published packages.
    const file = path.basename(template, ".template").replace(/^gitignore$/, ".gitignore");
    fs.writeFileSync(
      path.join(directory, file),
      text.replace(/%([\w@/]+)%/g, (placeholder, key: string) => values[key] ?? placeholder),
    );
  }
  await packFitout(packageJson, path.join(directory, "vendor", `fitout-${packageJson.version}.tgz`));
}

function inheritOwnerRecursively(file: string): void {
  inheritOwner(file);
  if (fs.lstatSync(file).isDirectory())
    for (const name of fs.readdirSync(file)) inheritOwnerRecursively(path.join(file, name));
}

export async function runNewCommand(invocation: Invocation, { c9, engine }: Pick<Services, "c9" | "engine">) {
  const pathArg = invocation.args[0]!;
  const directory = c9.resolve(pathArg);
  const existing = fs.statSync(directory, { throwIfNoEntry: false });
  const listEntries = () => fs.readdirSync(directory).filter((entry) => entry !== ".git");
  if (existing && (!existing.isDirectory() || listEntries().length > 0)) {
    throw new FitoutError("EUSAGE", `${directory} is not an empty directory`, {
      hint: "Specify a new or empty directory.",
    });
  }
  const name = await resolveManagerName(directory, invocation.flags.name as string | undefined, engine);
  const created = fs.mkdirSync(directory, { recursive: true });
  const listCreatedPaths = () => (created ? [created] : listEntries().map((entry) => path.join(directory, entry)));
  try {
    await writePackage(directory, name);
    listCreatedPaths().forEach(inheritOwnerRecursively);
  } catch (error) {
    for (const file of listCreatedPaths()) fs.rmSync(file, { recursive: true, force: true });
    throw error;
  }
  invocation.print({ name, folder: directory, files: listEntries() }, () => [
    `Created the manager "${name}" in ${directory}. Edit index.ts, and try it:`,
    `  fitout manager test ${quoteArgIfNeeded(pathArg)}`,
    `  fitout install ${quoteArgIfNeeded(pathArg)}`,
  ]);
}
