import fs from "node:fs";
import { createTempDirectory } from "../../test/support/files.js";
import { createArchive, startServer, writeInstaller } from "../fixtures.js";
import { buildFitoutCommand, withMemoryMeasurement, parsePeakMemory, measureCandidates } from "../measure.js";

export async function benchmarkMemory(settings) {
  const directory = createTempDirectory();
  const serverUrl = await startServer(directory);
  const candidates = {};
  for (const [label, bytes] of Object.entries({ "50 MB": 50e6, "1 GB": 1e9 })) {
    // Compression level 0 keeps the archive as large as its content.
    const { name, sha256, check } = await createArchive(directory, `size${bytes}`, { files: 8000, bytes, level: 0 });
    candidates[label] = {
      setUp(workspace) {
        writeInstaller(workspace, [
          { "tar.gz": { url: `${serverUrl}/${name}.tar.gz`, sha256, dir: name, target: name } },
        ]);
        return withMemoryMeasurement(buildFitoutCommand("install"));
      },
      check(workspace, result) {
        check(workspace.path(name));
        // Each round writes 2 GB, so free the disk space immediately.
        for (const largeDirectory of [workspace.project, workspace.env.XDG_CACHE_HOME])
          fs.rmSync(largeDirectory, { recursive: true });
        return parsePeakMemory(result);
      },
    };
  }
  const results = await measureCandidates(candidates, settings);
  const targets = [{ label: "peak memory in MB for 1 GB", value: Number(results["1 GB"].megabytes), limit: 200 }];
  return { work: "one downloaded archive of 8,000 files", results, targets };
}
