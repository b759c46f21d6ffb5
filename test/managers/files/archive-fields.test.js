import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { sha256 } from "../../../core/util/digest.ts";
import { createTarball } from "../../support/files.js";
import { startHttpServer } from "../../support/server.js";
import { createMachine } from "./support.js";

describe("an archive's fields", () => {
  it("select the only top-level directory and make files executable, with headers and a list of checksums", async () => {
    const bytes = createTarball({ "tool-1.2/bin/a": "", "tool-1.2/run": "", "tool-1.2/README": "" });
    const { url, requests } = await startHttpServer({ "/t.tgz": bytes, "/SUMS": `${sha256("other")}  t.tgz\n` });
    const machine = await createMachine();
    const from = { url: `${url}/t.tgz`, headers: { "X-Key": "k" } };
    const createStep = (overrides) => ({
      "tar.gz": { ...from, dir: "*", target: "t", executable: ["bin/*", "run"], ...overrides },
    });
    assert.equal((await machine.fail(createStep({ checksums: `${url}/SUMS` }))).code, "ECHECKSUM");
    await machine.install(createStep());
    assert.deepEqual(["t/bin/a", "t/run", "t/README"].map(machine.mode), ["755", "755", "644"]);
    assert.deepEqual(await machine.problems(), []);
    assert.equal(requests.at(-1).headers["x-key"], "k");
  });

  it("make nothing executable through a symlink that points outside the archive", async () => {
    const machine = await createMachine({ mine: "" });
    fs.symlinkSync(machine.path("mine"), machine.path("link"));
    execFileSync("tar", ["-cf", "t.tar", "link"], { cwd: machine.project });
    const { message } = await machine.fail({ "tar.gz": { source: "t.tar", target: "t", executable: "link" } });
    assert.deepEqual([message, machine.mode("mine")], ['"executable": "link" matches no file in the archive', "644"]);
  });
});
