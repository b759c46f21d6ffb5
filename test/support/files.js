import { execFileSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { cleanUp } from "./clean-up.js";

export const projectRoot = path.resolve(import.meta.dirname, "../..");

/** Creates a directory that is removed after the test, or after the last test if `scope` is "run". */
export function createTempDirectory(scope = "test") {
  const directory = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), "fitout-test-")));
  cleanUp(() => {
    // Only root can delete the entries of a read-only directory.
    if (process.getuid() !== 0) execFileSync("chmod", ["-R", "u+rwX", directory]);
    fs.rmSync(directory, { recursive: true, force: true, maxRetries: 3 });
  }, scope);
  return directory;
}

/** Writes `{ "relative/path": content }`. Plain objects become JSON, and text that starts with `#!` is executable. */
export function writeFiles(directory, files) {
  for (const [name, content] of Object.entries(files)) {
    const file = path.join(directory, name);
    const data = typeof content === "string" || Buffer.isBuffer(content) ? content : JSON.stringify(content, null, 2);
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, data, { mode: typeof data === "string" && data.startsWith("#!") ? 0o755 : 0o644 });
  }
  return directory;
}

/** Returns the type, mode and content of every path below `directory`, for comparing trees. */
export function snapshotDirectory(directory, prefix = "") {
  const entries = {};
  for (const name of fs.readdirSync(directory).sort()) {
    const file = path.join(directory, name);
    const stats = fs.lstatSync(file);
    const mode = (stats.mode & 0o7777).toString(8);
    if (stats.isSymbolicLink()) entries[prefix + name] = `link ${fs.readlinkSync(file)}`;
    else if (stats.isFile()) entries[prefix + name] = `file ${mode} ${fs.readFileSync(file, "latin1")}`;
    else if (!stats.isDirectory()) entries[prefix + name] = `special ${mode}`;
    else Object.assign(entries, { [prefix + name]: `folder ${mode}` }, snapshotDirectory(file, `${prefix}${name}/`));
  }
  return entries;
}

/** Returns a gzipped tar of `files`, created with the system's tar. */
export function createTarball(files) {
  return execFileSync("tar", ["-czf", "-", "-C", writeFiles(createTempDirectory(), files), "."], {
    maxBuffer: 2 ** 30,
  });
}
