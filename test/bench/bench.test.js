import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import path from "node:path";
import { createArchive } from "../../bench/fixtures.js";
import { formatReport } from "../../bench/report.js";
import { createTempDirectory, writeFiles } from "../support/files.js";

describe("the benchmark", () => {
  it("detects a candidate that installed an incorrect file", async () => {
    const directory = createTempDirectory();
    const { file, check } = await createArchive(directory, "tool", { files: 3, bytes: 300 });
    execFileSync("tar", ["-xzf", file], { cwd: directory });
    check(path.join(directory, "tool"));
    writeFiles(directory, { "tool/lib/0/2.txt": "wrong" });
    assert.throws(() => check(path.join(directory, "tool")), /2\.txt/);
  });

  it("reports a target as met, missed or not measured", () => {
    const targets = [1.5, 1.51, NaN].map((value) => ({ label: "time", value, limit: 1.5 }));
    const text = formatReport([{ name: "demo", work: "", results: { a: { seconds: 1 } }, targets }], {
      runs: 1,
      load: 0,
    });
    assert.match(text, /1\.50 \| met \|\n.*1\.51 \| \*\*missed\*\* \|\n.*not measured \|$/);
  });
});
