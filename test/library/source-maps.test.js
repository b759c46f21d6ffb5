import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { applySourceMaps } from "../../core/util/source-stack.ts";
import { projectRoot } from "../support/files.js";

describe("source maps", () => {
  it("map a frame in dist/ to its source line", () => {
    const code = 'require("./dist/index.cjs").createHost({ startTimeout: 0 }).catch((e) => console.log(e.stack))';
    const stack = execFileSync(process.execPath, ["-e", code], { cwd: projectRoot, encoding: "utf8" });
    const [, file, line] = /\((.*):(\d+):\d+\)/.exec(applySourceMaps(stack));
    assert.equal(file, path.join(projectRoot, "library/create-host.ts"));
    assert.match(fs.readFileSync(file, "utf8").split("\n")[line - 1], /throw new FitoutError\("EUSAGE", `createHost: /);
  });
});
