// Local mocks of the Go module proxy and crates.io, for use with the real go and cargo.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { createTempDirectory, writeFiles } from "./files.js";

const prefixPaths = (directory, files) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`${directory}/${name}`, text]));

export const createGoProgram = (text) => `package main\n\nfunc main() { print(${JSON.stringify(text)}) }\n`;

let goCache;

/** Creates a Go module proxy. `publish` adds a module version, and `env` restricts go to this proxy. */
export function createGoProxy() {
  const directory = createTempDirectory();
  if (!goCache || !fs.existsSync(goCache)) goCache = createTempDirectory("run");
  function publish(module, version, files) {
    const moduleFiles = { "go.mod": `module ${module}\n\ngo 1.16\n`, ...files };
    const cwd = writeFiles(createTempDirectory(), prefixPaths(`${module}@${version}`, moduleFiles));
    const versions = path.join(directory, module, "@v");
    writeFiles(versions, {
      [`${version}.mod`]: moduleFiles["go.mod"],
      [`${version}.info`]: JSON.stringify({ Version: version }),
    });
    fs.rmSync(path.join(versions, `${version}.zip`), { force: true });
    execFileSync("zip", ["-qrD", path.join(versions, `${version}.zip`), "."], { cwd });
    fs.appendFileSync(path.join(versions, "list"), `${version}\n`);
  }
  const env = { GOPROXY: `file://${directory}`, GOSUMDB: "off", GOTOOLCHAIN: "local", GOENV: "off", GOCACHE: goCache };
  return { folder: directory, publish, env };
}

export function createCrateFiles(name, version, { code, more = "" } = {}) {
  return {
    "Cargo.toml": `[package]\nname = "${name}"\nversion = "${version}"\nedition = "2021"\n${more}\n`,
    "src/main.rs": code ?? `fn main() { print!("${name} ${version}"); }\n`,
  };
}

/** Creates a crate registry. `publish` adds a crate version, and `env` makes cargo use it instead of crates.io. */
export function createCrateRegistry() {
  const directory = createTempDirectory();
  function publish(name, version, files = createCrateFiles(name, version), { needs = [], features = {} } = {}) {
    const cwd = writeFiles(createTempDirectory(), prefixPaths(`${name}-${version}`, files));
    const bytes = execFileSync("tar", ["-cz", `${name}-${version}`], { cwd });
    const deps = needs.map((dependency) => ({
      name: dependency,
      req: "*",
      features: [],
      optional: false,
      default_features: true,
    }));
    const entry = { name, vers: version, deps, features, cksum: createHash("sha256").update(bytes).digest("hex") };
    const index = path.join(directory, "index", name.slice(0, 2), name.slice(2, 4), name);
    fs.mkdirSync(path.dirname(index), { recursive: true });
    fs.appendFileSync(index, `${JSON.stringify(entry)}\n`);
    fs.writeFileSync(path.join(directory, `${name}-${version}.crate`), bytes);
  }
  fs.mkdirSync(path.join(directory, "index"));
  const settings = `[source.crates-io]\nreplace-with = "test"\n[source.test]\nlocal-registry = "${directory}"\n`;
  const env = {
    CARGO_HOME: writeFiles(createTempDirectory(), { "config.toml": settings }),
    RUSTUP_HOME: process.env.RUSTUP_HOME ?? path.join(os.homedir(), ".rustup"),
  };
  return { folder: directory, publish, env };
}
