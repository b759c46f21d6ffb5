import assert from "node:assert/strict";
import fs from "node:fs";
import { createTempDirectory } from "../../test/support/files.js";
import { createArchive, startServer, generateArray, writeInstaller } from "../fixtures.js";
import { ansible, mise, shell } from "../peers.js";
import { buildFitoutCommand, measureCandidates } from "../measure.js";

const createFitoutTool = (format) => ({
  getToolDirectory: (name) => `~/tools/${name}`,
  setUp(workspace, { archives, links, scripts }) {
    const trees = [
      ...archives.map(({ name, url, sha256 }) => ({ "tar.gz": { url, sha256, dir: name, target: `~/tools/${name}` } })),
      ...links.map((link) => ({ symlink: link })),
      ...scripts.map(({ code }) => ({ bash: code })),
    ];
    writeInstaller(workspace, trees, format);
    return buildFitoutCommand("install");
  },
});

const TOOLS = { fitout: createFitoutTool("json"), mise, shell, ansible };

async function createReferenceWorkload() {
  const directory = createTempDirectory();
  const serverUrl = await startServer(directory, { latencyMs: 100, bytesPerSecond: 10e6 });
  const archives = await Promise.all(
    generateArray(6, (n) => createArchive(directory, `tool${n}`, { files: 600, bytes: 6.5e6 })),
  );
  return {
    archives: archives.map((archive) => ({ ...archive, url: `${serverUrl}/${archive.name}.tar.gz` })),
    links: generateArray(20, (n) => ({ source: `dotfiles/rc${n}`, target: `~/links/rc${n}` })),
    // Each script appends to its file, so `check` detects a second execution.
    scripts: generateArray(5, (n) => ({ code: `echo ran >> ~/script${n}`, creates: `~/script${n}` })),
  };
}

function createCandidate(tool, workload) {
  return {
    maxRuns: tool.maxRuns,
    setUp(workspace) {
      workspace.write(Object.fromEntries(workload.links.map(({ source }) => [source, source])));
      return tool.setUp(workspace, workload);
    },
    check(workspace) {
      for (const { name, check } of workload.archives) check(workspace.path(tool.getToolDirectory(name)));
      for (const { source, target } of workload.links) {
        assert.equal(fs.realpathSync(workspace.path(target)), workspace.path(source));
      }
      for (const { creates } of workload.scripts) assert.equal(workspace.read(creates), "ran\n");
    },
  };
}

async function measureTools(settings, createExtraCandidates = () => ({})) {
  const workload = await createReferenceWorkload();
  const candidates = Object.entries(TOOLS).map(([name, tool]) => [name, createCandidate(tool, workload)]);
  const results = await measureCandidates(
    { ...Object.fromEntries(candidates), ...createExtraCandidates(workload) },
    settings,
  );
  const versions = Object.entries(TOOLS).flatMap(([name, tool]) => (!results[name].skipped && tool.version?.()) || []);
  return {
    results,
    versions,
    getTimeRatio: (peer, subject = "fitout") => results[subject]?.seconds / results[peer]?.seconds,
  };
}

export async function benchmarkColdInstall(settings) {
  const { getTimeRatio, ...outcome } = await measureTools(settings);
  const targets = [{ label: "time against mise", value: getTimeRatio("mise"), limit: 0.85 }];
  return { work: "6 archives, 20 links, 5 scripts", ...outcome, targets };
}

export async function benchmarkNoOpInstall(settings) {
  const createExtraCandidates = (workload) => ({ "fitout, YAML": createCandidate(createFitoutTool("yaml"), workload) });
  // Short runs have the highest variance and are cheap, so take five times as many samples.
  const { getTimeRatio, ...outcome } = await measureTools(
    { ...settings, runs: settings.runs * 5, reuse: true },
    createExtraCandidates,
  );
  const targets = [
    { label: "time against mise", value: getTimeRatio("mise"), limit: 0.75 },
    { label: "the same, from YAML", value: getTimeRatio("mise", "fitout, YAML"), limit: 0.75 },
  ];
  return { work: "the same, already installed", ...outcome, targets };
}
