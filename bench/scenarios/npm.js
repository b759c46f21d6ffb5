import path from "node:path";
import { projectRoot } from "../../test/support/files.js";
import { formatMiseNpmEntry, createNpmTask, publishNpmTools } from "../npm-tools.js";
import { mise, configureMise } from "../peers.js";
import {
  buildFitoutCommand,
  withMemoryMeasurement,
  parsePeakMemory,
  measureCandidates,
  runTimedCommand,
} from "../measure.js";

const WORKLOAD_DESCRIPTION = "6 npm tools, each with 20 dependencies of 40 files";

/** Each function writes the configuration that installs `tools` under `~/${directory}`, and returns the command. */
const INSTALLERS = {
  fitout(workspace, tools, directory) {
    workspace.write({ "fitout.json": { name: directory, tasks: tools.map((tool) => createNpmTask(tool, directory)) } });
    return buildFitoutCommand("install");
  },
  mise(workspace, tools, directory) {
    workspace.env.MISE_DATA_DIR = workspace.path(`~/${directory}`);
    return [configureMise(workspace, ["[tools]", ...tools.map(formatMiseNpmEntry)]), "install", "--yes"];
  },
  npm: (_workspace, tools, directory) => [
    ...["bash", "-ec"],
    tools.map((tool) => `npm install --prefix ~/${directory}/${tool} ${tool}@1.0.0`).join("\n"),
  ],
};

/** Creates a candidate for `installer`. The optional `before(workspace)` hook is not timed. */
function createCandidate(workload, installer, before) {
  return {
    maxRuns: installer === INSTALLERS.npm ? 3 : undefined,
    async setUp(workspace) {
      workload.connect(workspace);
      await before?.(workspace);
      return installer(workspace, workload.tools, "tools");
    },
    check: (workspace) => workload.check(workspace.path("~/tools")),
  };
}

const mapInstallers = (transform) =>
  Object.fromEntries(Object.entries(INSTALLERS).map(([name, installer]) => [name, transform(installer)]));

function configureLibraryInstall(workspace, tools, directory) {
  const manifests = tools.map((tool) => ({ name: tool, tasks: [createNpmTask(tool, directory)] }));
  workspace.write({
    "editor.cjs": `require(${JSON.stringify(path.join(projectRoot, "dist/index.cjs"))}).createHost().then(async (host) => {
  await Promise.all(${JSON.stringify(manifests)}.map((manifest) => host.install(manifest)));
  await host.close();
});
`,
  });
  return [process.execPath, "editor.cjs"];
}

/** Writes the lockfile with a separate cache directory, so that the timed install starts with a cold cache. */
async function writeLockfile(workspace, tools) {
  INSTALLERS.fitout(workspace, tools, "tools");
  const env = { ...workspace.env, XDG_CACHE_HOME: path.join(workspace.root, "other-cache") };
  await runTimedCommand({ ...workspace, env }, buildFitoutCommand("lock"));
}

export async function benchmarkNpmCold(settings) {
  const workload = await publishNpmTools(6);
  const results = await measureCandidates(
    {
      ...mapInstallers((installer) => createCandidate(workload, installer)),
      "fitout, locked": createCandidate(workload, INSTALLERS.fitout, (workspace) =>
        writeLockfile(workspace, workload.tools),
      ),
      "fitout, 6 calls": createCandidate(workload, configureLibraryInstall),
    },
    settings,
  );
  const getTimeRatio = (name, baselineName) => results[name].seconds / results[baselineName].seconds;
  const targets = [
    { label: "time against mise", value: getTimeRatio("fitout", "mise"), limit: 1.5 },
    { label: "the same, with a lockfile", value: getTimeRatio("fitout, locked", "mise"), limit: 1 },
    { label: "6 calls at once against one manifest", value: getTimeRatio("fitout, 6 calls", "fitout"), limit: 1.3 },
  ];
  return { work: WORKLOAD_DESCRIPTION, results, targets, versions: results.mise.skipped ? [] : [mise.version()] };
}

export async function benchmarkNpmWarm(settings) {
  const workload = await publishNpmTools(6);
  const createWarmCandidate = (installer) =>
    createCandidate(workload, installer, (workspace) =>
      runTimedCommand(workspace, installer(workspace, workload.tools, "first")),
    );
  const results = await measureCandidates(mapInstallers(createWarmCandidate), settings);
  const targets = [{ label: "time against mise", value: results.fitout.seconds / results.mise.seconds, limit: 2 }];
  return { work: "the same in a second place, with warm caches", results, targets };
}

export async function benchmarkNpmScaling(settings) {
  const candidates = {};
  for (const count of [6, 60]) {
    const { setUp, check } = createCandidate(await publishNpmTools(count), INSTALLERS.fitout);
    candidates[`${count} tools`] = {
      setUp: async (workspace) => withMemoryMeasurement(await setUp(workspace)),
      check: (workspace, result) => (check(workspace), parsePeakMemory(result)),
    };
  }
  const results = await measureCandidates(candidates, settings);
  const targets = [
    { label: "time of 60 against 6", value: results["60 tools"].seconds / results["6 tools"].seconds, limit: 12 },
    { label: "peak memory in MB for 60", value: Number(results["60 tools"].megabytes), limit: 400 },
  ];
  return { work: "such tools, cold", results, targets };
}
