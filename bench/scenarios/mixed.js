import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { createTempDirectory } from "../../test/support/files.js";
import { createGitRepository } from "../../test/support/npm.js";
import { createAptRepository, debTools } from "../../test/support/packages.js";
import { createSystem } from "../../test/support/system.js";
import { createArchive, startServer, generateArray } from "../fixtures.js";
import { formatMiseNpmEntry, createNpmTask, publishNpmTools } from "../npm-tools.js";
import { mise, formatMiseArchiveEntry, configureMise } from "../peers.js";
import { buildFitoutCommand, requireTools, measureCandidates, UnavailableError } from "../measure.js";

const generateFiles = (name, count) =>
  Object.fromEntries(generateArray(count, (n) => [`${name}/${n}.txt`, `${name} ${n}\n`.repeat(150)]));

async function createMixedWorkload() {
  const directory = createTempDirectory();
  const serverUrl = await startServer(directory, { latencyMs: 100, bytesPerSecond: 10e6 });
  const archives = await Promise.all(
    generateArray(3, (n) => createArchive(directory, `kit${n}`, { files: 600, bytes: 6.5e6 })),
  );
  const packages = generateArray(5, (n) => `fitout-bench-${n}`);
  return {
    archives: archives.map((archive) => ({ ...archive, url: `${serverUrl}/${archive.name}.tar.gz` })),
    npm: await publishNpmTools(3),
    clones: generateArray(3, (n) => ({
      url: `file://${createGitRepository(generateFiles("src", 200)).folder}`,
      target: `~/src/repo${n}`,
    })),
    files: generateArray(10, (n) => ({ source: `dotfiles/rc${n}`, target: `~/.config/rc${n}` })),
    packages,
    repository: createAptRepository(packages.map((name) => ({ name, files: generateFiles(`opt/${name}`, 50) }))),
  };
}

const INSTALLERS = {
  fitout: {
    getToolDirectory: (name) => `~/tools/${name}`,
    npmDirectory: "~/tools",
    setUp(workspace, { archives, npm, clones, files, packages }) {
      const toArchiveItem = ({ name, url, sha256 }) => ({ url, sha256, dir: name, target: `~/tools/${name}` });
      const tasks = [
        { name: "System", install: { apt: packages } },
        { name: "Clones", install: { git: clones } },
        { name: "Files", install: { file: files } },
        { name: "Archives", install: { "tar.gz": archives.map(toArchiveItem) } },
        ...npm.tools.map((tool) => createNpmTask(tool, "tools")),
      ];
      workspace.write({ "fitout.json": { name: "bench", tasks } });
      return buildFitoutCommand("install");
    },
  },
  mise: {
    getToolDirectory: mise.getToolDirectory,
    npmDirectory: "~/.local/share/mise/installs",
    setUp(workspace, { archives, npm, clones, files, packages }) {
      const config = [
        ...["[tools]", ...archives.map(formatMiseArchiveEntry), ...npm.tools.map(formatMiseNpmEntry)],
        ...["[bootstrap.packages]", ...packages.map((name) => `"apt:${name}" = "latest"`)],
        ...["[bootstrap.repos]", ...clones.map(({ url, target }) => `"${target}" = { url = "${url}" }`)],
        ...[
          "[dotfiles]",
          ...files.map(({ source, target }) => `"${target}" = { source = "${source}", mode = "copy" }`),
        ],
      ];
      return [configureMise(workspace, config), "bootstrap", "--yes"];
    },
  },
};

function createCandidate({ getToolDirectory, npmDirectory, setUp }, workload) {
  let system;
  return {
    async setUp(workspace) {
      workload.npm.connect(workspace);
      workspace.write(Object.fromEntries(workload.files.map(({ source }) => [source, source])));
      workspace.env.DEBIAN_FRONTEND = "noninteractive";
      system = await createSystem({ apt: workload.repository });
      system.sh("apt-get update");
      return system.wrap(setUp(workspace, workload), { cwd: workspace.project });
    },
    check(workspace) {
      for (const { name, check } of workload.archives) check(workspace.path(getToolDirectory(name)));
      workload.npm.check(workspace.path(npmDirectory));
      for (const { target } of workload.clones) assert.ok(workspace.exists(`${target}/src/199.txt`), target);
      for (const { source, target } of workload.files) assert.equal(workspace.read(target), source);
      const states = system.sh(`dpkg-query --show --showformat '\${Status}\\n' ${workload.packages.join(" ")}`);
      assert.equal(states, "install ok installed\n".repeat(workload.packages.length));
    },
  };
}

export async function benchmarkMixed(settings) {
  requireTools("unshare", "nsenter", "git", ...debTools);
  if (spawnSync("unshare", ["--mount", "true"]).status !== 0)
    throw new UnavailableError("requires root and mount namespaces");
  const workload = await createMixedWorkload();
  const candidates = Object.entries(INSTALLERS).map(([name, installer]) => [
    name,
    createCandidate(installer, workload),
  ]);
  const results = await measureCandidates(Object.fromEntries(candidates), settings);
  const targets = [{ label: "time against mise", value: results.fitout.seconds / results.mise.seconds, limit: 1 }];
  return { work: "3 archives, 3 npm tools, 3 clones, 10 files, 5 apt packages", results, targets };
}
