// Builds, then runs mocha. Arguments go to mocha, except --quick and --watch. See CONTRIBUTING.md.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";

process.chdir(path.dirname(import.meta.dirname));

/** The tests that need no system tool, browser or registry. */
const QUICK_TEST_FILES = [
  "test/core/**/*.test.js",
  "test/plugins/install/**/*.test.js",
  "test/library/start.test.js",
  "test/managers/message.test.js",
];
/** The test files that --quick excludes, because they mount file systems or kill many complete installs. */
const SLOW_TEST_FILES = "test/plugins/install/state/{unmounted-volumes,disks,machine,kill}.test.js";
const WATCHED_DIRECTORIES = ["core", "sdk", "plugins", "managers", "library", "test"];

const argv = process.argv.slice(2);
const args = argv.filter((arg) => !["--quick", "--watch"].includes(arg));
const isQuick = argv.includes("--quick");
// Limits the property tests in busy-user.test.js to three cases each.
if (isQuick) process.env.FITOUT_TEST_SEEDS ??= "1-3";
const runNode = (...nodeArgs) => spawnSync(process.execPath, nodeArgs, { stdio: "inherit" }).status ?? 1;

function buildAndTest() {
  const suite = isQuick ? [...QUICK_TEST_FILES, `--ignore=${SLOW_TEST_FILES}`] : ["test/**/*.test.js"];
  const hasFileArguments = args.some((arg) => /^(\.\/|\/.*\/)?test\//.test(arg));
  // Only the docs, library and authoring tests read the type declarations, which are slow to emit.
  const needsTypes = hasFileArguments ? args.some((arg) => /docs|library|authoring/.test(arg)) : !isQuick;
  const files = hasFileArguments ? ["--recursive"] : ["--parallel", `--jobs=${os.availableParallelism()}`, ...suite];
  return (
    runNode("scripts/build.js", ...(needsTypes ? ["--types"] : [])) ||
    runNode("node_modules/mocha/bin/mocha.js", ...files, ...args)
  );
}

const status = buildAndTest();
if (!argv.includes("--watch")) process.exit(status);

// mocha's own --watch can neither rebuild nor reload ES modules.
let timer;
for (const directory of WATCHED_DIRECTORIES) {
  fs.watch(directory, { recursive: true }, () => {
    clearTimeout(timer);
    timer = setTimeout(buildAndTest, 200);
  });
}
