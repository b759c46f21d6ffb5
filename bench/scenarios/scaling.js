import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { projectRoot } from "../../test/support/files.js";
import { writeInstaller } from "../fixtures.js";
import { buildFitoutCommand, measureCandidates } from "../measure.js";

const createRange = (count) => [...Array(count).keys()];

async function measureScaling(work, count, createCandidate, settings) {
  const [smallLabel, largeLabel] = [count, count * 10].map((amount) => amount.toLocaleString("en"));
  const results = await measureCandidates(
    { [smallLabel]: createCandidate(count), [largeLabel]: createCandidate(count * 10) },
    settings,
  );
  const value = results[largeLabel].seconds / results[smallLabel].seconds;
  return { work, results, targets: [{ label: `time of ${largeLabel} against ${smallLabel}`, value, limit: 12 }] };
}

const createLinksCandidate = (count) => ({
  setUp(workspace) {
    workspace.write({ source: "" });
    writeInstaller(
      workspace,
      createRange(count).map((n) => ({ symlink: { source: "source", target: `~/links/${n}` } })),
    );
    return buildFitoutCommand("install");
  },
  check(workspace) {
    for (const n of createRange(count))
      assert.equal(fs.realpathSync(workspace.path(`~/links/${n}`)), workspace.path("source"));
  },
});

/** Each plugin is a file that consumes the previous plugin. The config is reversed, so the host must sort it. */
const createPluginChainCandidate = (count) => ({
  setUp(workspace) {
    const generatePluginSource = (n) => `main.consumes = ["Plugin"${n > 0 ? `, "p${n - 1}"` : ""}];
main.provides = ["p${n}"];
function main(options, imports, register) {
  const plugin = new imports.Plugin("example.org", main.consumes);
  plugin.freezePublicAPI({ depth: ${n > 0 ? `imports.p${n - 1}.depth + 1` : 1} });
  register(null, { p${n}: plugin });
}
module.exports = main;
`;
    workspace.write({
      ...Object.fromEntries(createRange(count).map((n) => [`p${n}.cjs`, generatePluginSource(n)])),
      "config.json": createRange(count)
        .map((n) => `./p${n}.cjs`)
        .reverse(),
      "host.cjs": `require(${JSON.stringify(path.join(projectRoot, "dist/index.cjs"))})
  .createHost({ config: "config.json" })
  .then((host) => (console.log(host.services.p${count - 1}.depth), host.close()));
`,
    });
    return [process.execPath, "host.cjs"];
  },
  check: (_workspace, { stdout }) => assert.equal(stdout, `${count}\n`),
});

export const benchmarkLinks = (settings) => measureScaling("link tasks", 1000, createLinksCandidate, settings);

export const benchmarkPlugins = (settings) =>
  measureScaling("a host's plugins, started and unloaded", 50, createPluginChainCandidate, settings);
