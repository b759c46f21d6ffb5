// Usage: node --import tsx test/compatibility/make-fixture-replaced-parts.js BUILT_CHECKOUT_OF_c5c0bcf
// That release edits parts of four files, replaces the files, and then repairs the block in one of them.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import path from "node:path";
import { writeFiles } from "../support/files.js";
import { resolveInRoot, getFixturePath, openMachine, ROOT, runProgram } from "./machine.js";

const program = path.resolve(process.argv[2], "dist/bin/fitout.cjs");
const createInstaller = (name, install) => ({ [`${name}/fitout.json`]: { name, tasks: [{ name: "Task", install }] } });
const createBlockStep = (target) => ({ block: { target, content: "block" } });
const createFileStep = (target, content = "whole\n") => ({ file: { target, content } });

const machine = await openMachine();
try {
  writeFiles(resolveInRoot("home"), {
    rc: "mine\n",
    repaired: "mine\n",
    "settings.json": '{ "a": "mine" }\n',
    ...createInstaller("parts", [
      createBlockStep("~/rc"),
      createBlockStep("~/created"),
      { json: { target: "~/settings.json", set: { a: 1, b: 1 } } },
    ]),
    ...createInstaller("repairs", createBlockStep("~/repaired")),
    ...createInstaller("whole", [
      createFileStep("~/rc"),
      createFileStep("~/created"),
      createFileStep("~/repaired"),
      createFileStep("~/settings.json", "{}\n"),
    ]),
  });
  for (const name of ["parts", "repairs", "whole", "repairs"]) {
    const { status, output } = await runProgram(process.execPath, program, "install", name, "--yes");
    assert.equal(status, 0, output);
  }
  const excluded = ["./node", "./home/.cache", ...["bin", "logs", "reserve"].map((name) => `*/state/fitout/${name}`)];
  const flags = ["--format=pax", "--numeric-owner", ...excluded.map((pattern) => `--exclude=${pattern}`)];
  execFileSync("tar", ["czf", getFixturePath("replaced-parts-c5c0bcf.tar.gz"), ...flags, "-C", ROOT, "."]);
} finally {
  machine.close();
}
