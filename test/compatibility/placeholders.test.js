// make-placeholder-fixture.js generated the fixture with release c5c0bcf, and defines each installer.
import assert from "node:assert/strict";
import fs from "node:fs";
import {
  assertUpToDate,
  resolveInRoot,
  existsInHome,
  readHomeFile,
  restoreMachine,
  runFitout,
  tryFitout,
} from "./machine.js";

describe("state that release c5c0bcf stored for {{platform}}, {{arch}} and the shipped includes", () => {
  let machine;
  before(function () {
    if (`${process.platform}-${process.arch}` !== "linux-x64") this.skip();
  });
  beforeEach(async () => (machine = await restoreMachine("placeholders-c5c0bcf.tar.gz")));
  afterEach(() => machine.close());

  it("runs no task again, and makes no request", async () => {
    await assertUpToDate("project", "--locked");
    await runFitout("verify", "project");
    assert.deepEqual([readHomeFile("log"), machine.requests], ["ran\n", []]);
  });

  it("applies the lockfile's pins to a new installation", async () => {
    await runFitout("uninstall", "project");
    fs.writeFileSync(resolveInRoot("served/latest"), "2.0");
    await runFitout("install", "project", "--yes", "--locked");
    assert.deepEqual([readHomeFile("asset"), existsInHome("tool/bin/tool")], ["asset-linux 1.0", true]);
  });

  it("runs an installed task again when its pin changes", async () => {
    fs.writeFileSync(
      resolveInRoot("home/project/fitout.lock"),
      readHomeFile("project/fitout.lock").replace('"1.0"', '"1.1"'),
    );
    await runFitout("install", "project", "--yes");
    assert.deepEqual([readHomeFile("asset"), readHomeFile("log")], ["asset-linux 1.1", "ran\n"]);
  });

  it("refuses an archive that differs from its pin", async () => {
    await runFitout("uninstall", "project");
    fs.appendFileSync(resolveInRoot("served/tool-linux-x64.tar.gz"), "\n");
    await runFitout("cache", "clear");
    assert.match((await tryFitout("install", "project", "--yes")).output, /ECHECKSUM/);
  });

  it("installs a bundle from its contents", async () => {
    await runFitout("install", "bundle/fitout-bundle.json", "--yes");
    assert.deepEqual([existsInHome("bundled-tool/bin/tool"), machine.requests], [true, []]);
  });

  it("runs a task again, once, if it received a placeholder literally", async () => {
    await runFitout("install", "literal", "--yes");
    await assertUpToDate("literal");
    assert.equal(readHomeFile("args"), "{{arch}}\nx64\n");
  });
});
