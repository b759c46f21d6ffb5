// The benchmark's entry point. docs/performance.md describes the methodology.
import { execFileSync } from "node:child_process";
import os from "node:os";
import { parseArgs } from "node:util";
import { runCleanUps } from "../test/support/clean-up.js";
import { projectRoot } from "../test/support/files.js";
import { UnavailableError } from "./measure.js";
import { formatReport } from "./report.js";
import { benchmarkMemory } from "./scenarios/memory.js";
import { benchmarkMixed } from "./scenarios/mixed.js";
import { benchmarkNpmCold, benchmarkNpmScaling, benchmarkNpmWarm } from "./scenarios/npm.js";
import { benchmarkNoOpInstall, benchmarkColdInstall } from "./scenarios/reference.js";
import { benchmarkLinks, benchmarkPlugins } from "./scenarios/scaling.js";

const SCENARIOS = {
  cold: benchmarkColdInstall,
  again: benchmarkNoOpInstall,
  npm: benchmarkNpmCold,
  "npm-second": benchmarkNpmWarm,
  "npm-many": benchmarkNpmScaling,
  mixed: benchmarkMixed,
  memory: benchmarkMemory,
  links: benchmarkLinks,
  plugins: benchmarkPlugins,
};
const USAGE = `Usage: npm run bench -- [SCENARIO...] [--runs N] [--without CANDIDATE]...
Scenarios: ${Object.keys(SCENARIOS).join(", ")}`;

function readArguments() {
  const options = { runs: { type: "string", default: "9" }, without: { type: "string", multiple: true, default: [] } };
  try {
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    const unknown = positionals.find((name) => !Object.hasOwn(SCENARIOS, name));
    if (unknown) throw new Error(`Unknown scenario "${unknown}".`);
    if (!/^[1-9]\d*$/.test(values.runs)) throw new Error(`--runs must be a positive integer, not "${values.runs}".`);
    const names = positionals.length > 0 ? positionals : Object.keys(SCENARIOS);
    return { names, settings: { runs: Number(values.runs), without: values.without } };
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    process.exit(2);
  }
}

async function cleanUpAll() {
  await runCleanUps("test");
  await runCleanUps("run");
}

const { names, settings } = readArguments();
// Node would read these certificates at every startup, and no candidate needs them.
delete process.env.NODE_EXTRA_CA_CERTS;
// `RUST_BACKTRACE`, which is often set on Rust development machines, slows down every run of mise.
delete process.env.RUST_BACKTRACE;
const [load] = os.loadavg();
process.once("SIGINT", () => cleanUpAll().finally(() => process.exit(130)));
execFileSync(process.execPath, ["scripts/build.js"], { cwd: projectRoot, stdio: "inherit" });

const outcomes = [];
try {
  for (const name of names) {
    console.error(name);
    try {
      outcomes.push({ name, ...(await SCENARIOS[name](settings)) });
    } catch (error) {
      if (!(error instanceof UnavailableError)) throw error;
      outcomes.push({ name, skipped: error.message });
    }
    await runCleanUps("test");
  }
} finally {
  await cleanUpAll();
  console.log(formatReport(outcomes, { runs: settings.runs, load }));
}
