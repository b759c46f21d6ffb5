// The workload of the npm scenarios: tools in a loopback registry, and each candidate's configuration for them.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { hash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { createTempDirectory, writeFiles } from "../test/support/files.js";
import { createNpmTarball } from "../test/support/npm.js";
import { createRandomSource, startServer, generateArray } from "./fixtures.js";

const FILE_COUNT = 40;

/** Publishes `count` tools, each with 10 unique and 10 shared dependencies. Returns `{ tools, connect, check }`. */
export async function publishNpmTools(count) {
  const directory = createTempDirectory();
  const registryUrl = await startServer(directory, { latencyMs: 80 });
  const lastFileContents = new Map();

  function publishPackage(name, fields, extraFiles) {
    const random = createRandomSource(name);
    const files = Object.fromEntries(
      generateArray(FILE_COUNT, (n) => [`lib/f${n}.js`, `// ${random(1500).toString("hex")}`]),
    );
    lastFileContents.set(name, files[`lib/f${FILE_COUNT - 1}.js`]);
    const manifest = { name, version: "1.0.0", ...fields };
    const bytes = createNpmTarball(manifest, { ...files, ...extraFiles });
    const tarball = `${registryUrl}/${name}/-/${name}-1.0.0.tgz`;
    const versions = {
      "1.0.0": { ...manifest, dist: { tarball, integrity: `sha512-${hash("sha512", bytes, "base64")}` } },
    };
    // mise ignores recently published versions.
    const time = Object.fromEntries(["created", "modified", "1.0.0"].map((key) => [key, "2020-01-01T00:00:00Z"]));
    writeFiles(directory, {
      [name]: { name, time, "dist-tags": { latest: "1.0.0" }, versions },
      [path.basename(tarball)]: bytes,
    });
    return name;
  }

  const shared = generateArray(10, (n) => publishPackage(`shared${n}`));
  const listDependencies = (tool) => [...shared, ...generateArray(10, (n) => `${tool}-part${n}`)];
  const tools = generateArray(count, (n) => `tool${n}`);
  for (const tool of tools) {
    for (const name of listDependencies(tool).slice(shared.length)) publishPackage(name);
    const dependencies = Object.fromEntries(listDependencies(tool).map((name) => [name, "^1.0.0"]));
    publishPackage(tool, { dependencies, bin: { [tool]: "run.js" } }, { "run.js": "#!/usr/bin/env node\n" });
  }

  return {
    tools,
    /** Configures `workspace` to use the registry. The unreachable proxy blocks requests to other hosts. */
    connect(workspace) {
      writeFiles(workspace.home, {
        ".npmrc": `registry=${registryUrl}/\naudit=false\nfund=false\nupdate-notifier=false\n`,
      });
      for (const name of Object.keys(workspace.env)) if (/^npm_config_|_proxy$/i.test(name)) delete workspace.env[name];
      const proxy = { HTTPS_PROXY: "http://127.0.0.1:1", NO_PROXY: "127.0.0.1" };
      Object.assign(workspace.env, { npm_config_registry: `${registryUrl}/`, ...proxy });
    },
    /** Throws unless every package is installed under `directory` and its last file has the expected content. */
    check(directory) {
      const pattern = `*/lib/f${FILE_COUNT - 1}.js`;
      const findOutput = execFileSync("find", ["-L", directory, "-path", pattern], {
        encoding: "utf8",
        maxBuffer: 2 ** 28,
      });
      const files = new Map(findOutput.split("\n").map((file) => [file.split("/").at(-3), file]));
      for (const name of tools.flatMap((tool) => [tool, ...listDependencies(tool)])) {
        assert.equal(fs.readFileSync(files.get(name), "utf8"), lastFileContents.get(name), name);
      }
    },
  };
}

export const createNpmTask = (tool, directory) => ({
  name: tool,
  cwd: `~/${directory}/${tool}`,
  install: { npm: `${tool}@1.0.0` },
});

export const formatMiseNpmEntry = (tool) => `"npm:${tool}" = "1.0.0"`;
