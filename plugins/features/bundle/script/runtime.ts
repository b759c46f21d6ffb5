import fs from "node:fs";
import path from "node:path";
import { FitoutError } from "../../../../core/util/errors.ts";
import { getPackageFilePath } from "../../../../core/util/package-files.ts";
import { type PackedEntry, collectEntries } from "./entries.ts";

/** Returns the archive entries of fitout's runtime files. Each entry name is prefixed with `directory`. */
export function collectFitoutEntries(directory: string): PackedEntry[] {
  const root = getPackageFilePath("writing a self-extracting script");
  const shouldIncludeFile = (file: string) => file !== path.join(root, "dist/types") && !file.endsWith(".map");
  return ["package.json", "config.json", "dist"].flatMap((name) =>
    collectEntries(path.join(root, name), `${directory}/${name}`, { accept: shouldIncludeFile }),
  );
}

/** Returns the reason why the running Node.js cannot be embedded, or `undefined` if embedding is possible. */
export function findNodeEmbeddingError(): string | undefined {
  const settings = process.config.variables as Record<string, unknown>;
  const usesSharedLibraries = Object.keys(settings).some(
    (name) => /^node_shared($|_)/.test(name) && settings[name] === true,
  );
  if (usesSharedLibraries) return `${process.execPath} links to shared libraries that other machines may not have`;
  return fs.existsSync(getNpmDirectory()) ? undefined : `npm is not installed with ${process.execPath}`;
}

const getNodePrefix = () => path.resolve(process.execPath, "../..");
const getNpmDirectory = () => path.join(getNodePrefix(), "lib/node_modules/npm");

/** Returns the archive entries of the running Node.js and its npm, in the layout of a Node.js release. */
export function collectNodeEntries(): PackedEntry[] {
  const reason = findNodeEmbeddingError();
  if (reason) {
    throw new FitoutError("EUSAGE", `Node.js ${process.versions.node} cannot be embedded: ${reason}`, {
      hint: "Run fitout with an official build of Node.js, such as nvm installs.",
    });
  }
  const docDirectories = ["docs", "man"].map((name) => path.join(getNpmDirectory(), name));
  const shouldIncludeFile = (file: string) => !docDirectories.includes(file) && path.basename(file) !== "__pycache__";
  const licence = ["LICENSE", "share/doc/nodejs/LICENSE", "share/doc/node/LICENSE"]
    .map((name) => path.join(getNodePrefix(), name))
    .find((file) => fs.existsSync(file));
  return [
    ...collectEntries(process.execPath, "node/bin/node"),
    ...collectEntries(getNpmDirectory(), "node/lib/node_modules/npm", { accept: shouldIncludeFile }),
    ...(licence ? collectEntries(licence, "node/LICENSE") : []),
    ...["npm", "npx"].map((name): PackedEntry => ({
      name: `node/bin/${name}`,
      type: "link",
      to: `../lib/node_modules/npm/bin/${name}-cli.js`,
    })),
  ];
}
