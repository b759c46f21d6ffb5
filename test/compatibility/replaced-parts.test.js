// make-fixture-replaced-parts.js generated the fixture and defines each installer. Never regenerate it.
import assert from "node:assert/strict";
import fs from "node:fs";
import { resolveInRoot, existsInHome, readHomeFile, restoreMachine, runFitout } from "./machine.js";

describe("files that release c5c0bcf replaced while they had blocks and keys", () => {
  let machine;
  beforeEach(async () => (machine = await restoreMachine("replaced-parts-c5c0bcf.tar.gz")));
  afterEach(() => machine.close());

  async function assertRestoredByUninstalling(...names) {
    for (const name of names) await runFitout("uninstall", name, "--yes");
    assert.deepEqual(["rc", "repaired", "settings.json"].map(readHomeFile), ["mine\n", "mine\n", '{ "a": "mine" }\n']);
    assert.deepEqual(
      [existsInHome("created"), fs.readdirSync(resolveInRoot("home/.local/state/fitout/originals"))],
      [false, []],
    );
  }

  it("are restored without the parts that were uninstalled earlier", () =>
    assertRestoredByUninstalling("parts", "repairs", "whole"));

  it("are restored with the parts that are still installed", async () => {
    await runFitout("uninstall", "whole", "--yes");
    await runFitout("verify");
    await assertRestoredByUninstalling("parts", "repairs");
  });

  it("are restored after the parts were repaired and the files were upgraded", async () => {
    await runFitout("install", "parts", "--yes");
    fs.writeFileSync(
      resolveInRoot("home/whole/fitout.json"),
      readHomeFile("whole/fitout.json").replaceAll("whole\\n", "newer\\n"),
    );
    await runFitout("install", "whole", "--yes");
    await runFitout("verify");
    await assertRestoredByUninstalling("repairs", "whole", "parts");
  });
});
