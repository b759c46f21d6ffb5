// Usage, on linux-x64: node --import tsx test/compatibility/make-placeholder-fixture.js BUILT_CHECKOUT_OF_c5c0bcf
// That release expanded `{{platform}}` and `{{arch}}` in its managers, and had the `fitout:NAME` includes as code.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import path from "node:path";
import { gzipSync } from "node:zlib";
import { createTarBytes } from "../support/archives.js";
import { writeFiles } from "../support/files.js";
import { resolveInRoot, getFixturePath, openMachine, ORIGIN, ROOT, runProgram } from "./machine.js";

async function runChecked(...argv) {
  const { status, output } = await runProgram(...argv);
  assert.equal(status, 0, output);
}
const runRelease = (...args) =>
  runChecked(process.execPath, path.resolve(process.argv[2], "dist/bin/fitout.cjs"), ...args);

const createArchive = (command) =>
  gzipSync(createTarBytes({ name: `linux-x64/bin/${command}`, content: "#!/bin/sh\n", mode: 0o755 }));
const createUnpackStep = (target) => ({
  "tar.gz": { url: `${ORIGIN}/tool-{{platform}}-{{ arch }}.tar.gz`, dir: "{{platform}}-{{arch}}", target },
});

const PLUGIN = `const { defineManager } = require("fitout");
module.exports = defineManager({
  name: "asset",
  pin: async () => process.getBuiltinModule("node:fs").readFileSync("${resolveInRoot("served/latest")}", "utf8"),
  async execute(item, context) {
    await context.files.write("~/asset", context.expand(item) + " " + (await context.pin(item)));
  },
});`;

const TOOLCHAINS = {
  node: ["22.20.0", "v22.20.0/node-v22.20.0-linux-x64.tar.gz", "v22.20.0/SHASUMS256.txt"],
  go: ["go1.20", "go1.20.linux-amd64.tar.gz", "go1.20.linux-amd64.tar.gz.sha256"],
  python: [
    "3.12.11",
    "20250702/cpython-3.12.11+20250702-x86_64-unknown-linux-gnu-install_only.tar.gz",
    "20250702/SHA256SUMS",
  ],
};

const machine = await openMachine();
try {
  for (const [name, [, file, checksums]] of Object.entries(TOOLCHAINS)) {
    const archive = createArchive(`${name}-probe`);
    const digest = createHash("sha256").update(archive).digest("hex");
    writeFiles(resolveInRoot("served"), { [file]: archive, [checksums]: `${digest}  ${path.basename(file)}\n` });
  }
  writeFiles(ROOT, {
    "served/tool-linux-x64.tar.gz": createArchive("tool"),
    "served/latest": "1.0",
    "home/project/asset.cjs": PLUGIN,
    "home/project/input-x64": "input\n",
    "home/project/fitout.json": {
      plugins: ["./asset.cjs"],
      include: Object.entries(TOOLCHAINS).map(([name, [version]]) => ({
        path: `fitout:${name}`,
        vars: { version, mirror: ORIGIN },
      })),
      tasks: [
        { install: [createUnpackStep("~/tool"), { file: { target: "~/file-{{arch}}", content: "{{platform}}" } }] },
        { install: { symlink: { source: "input-{{arch}}", target: "~/link" } } },
        { install: { bash: { code: "echo ran >> ~/log", reads: "input-{{arch}}" } } },
        { install: { asset: "asset-{{platform}}" } },
        { install: { unknown: "{{arch}}", folder: "~/fallback" } },
      ],
    },
    "home/literal/fitout.json": { tasks: [{ install: { bash: { code: 'echo "$0" >> ~/args', args: ["{{arch}}"] } } }] },
    "home/bundled/fitout.json": { tasks: [{ install: createUnpackStep("~/bundled-tool") }] },
    "scratch/empty": "",
  });
  await runRelease("lock", "project");
  for (const name of ["project", "literal"]) await runRelease("install", name, "--yes");
  await runRelease("bundle", "bundled", "-o", resolveInRoot("scratch/setup.sh"));
  await runChecked("sh", resolveInRoot("scratch/setup.sh"), "--extract", resolveInRoot("home/bundle"));
  const excluded = ["./scratch", "./node", "./home/bundle/fitout", "*/.cache"];
  excluded.push(...["bin", "logs", "reserve", "runtime"].map((entry) => `*/.local/state/fitout/${entry}`));
  const flags = ["--format=pax", "--numeric-owner", ...excluded.map((pattern) => `--exclude=${pattern}`)];
  execFileSync("tar", ["czf", getFixturePath("placeholders-c5c0bcf.tar.gz"), ...flags, "-C", ROOT, "."]);
} finally {
  machine.close();
}
