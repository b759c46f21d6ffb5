import assert from "node:assert/strict";
import fs from "node:fs";
import { examples } from "../../../managers/files/folder.ts";
import { assertConforms, createMachine, FAILING_STEP } from "./support.js";

describe("folder", () => {
  it("passes the conformance suite", () => assertConforms("folder", examples));

  it("sets the mode of an existing directory, repairs it, and restores the original mode", async () => {
    const machine = await createMachine({ "keys/id": "" });
    const before = machine.tree();
    const step = { folder: [{ target: "keys", mode: "700" }, "~/a/b"] };
    await machine.fail([step, FAILING_STEP]);
    assert.deepEqual(machine.tree(), before);
    await machine.install(step);
    fs.chmodSync(machine.path("keys"), 0o777);
    assert.deepEqual(await machine.problems(), ["absent keys"]);
    await machine.install(step);
    assert.equal(machine.mode("keys"), "700");
    await machine.uninstall();
    assert.deepEqual(machine.tree(), before);
  });

  it("is recreated when deleted, and kept on uninstall if it has user files", async () => {
    const machine = await createMachine({ "work/old": "" });
    await machine.install({ folder: "work" });
    fs.rmSync(machine.path("work"), { recursive: true });
    await machine.install({ folder: "work" });
    fs.writeFileSync(machine.path("work/thesis"), "");
    await machine.uninstall();
    assert.ok(machine.exists("work/thesis"));
  });
});
