import assert from "node:assert/strict";
import fs from "node:fs";
import { createTarball } from "../../../support/files.js";
import { createWorkspace } from "../../../support/workspace.js";

describe("an archive installed under a setgid directory", () => {
  it("inherits that directory's group, and still verifies and uninstalls", async function () {
    const gid = process.getuid() === 0 ? 4242 : process.getgroups().find((id) => id !== process.getgid());
    if (gid === undefined || process.platform !== "linux") this.skip();
    const tasks = [{ install: { "tar.gz": { source: "a.tgz", dir: ".", target: "shared/tools/a" } } }];
    const workspace = createWorkspace({
      "fitout.json": { name: "a", tasks },
      "a.tgz": createTarball({ "lib/f": "1" }),
    });
    fs.mkdirSync(workspace.path("shared"));
    fs.chownSync(workspace.path("shared"), -1, gid);
    fs.chmodSync(workspace.path("shared"), 0o2775);
    assert.equal((await workspace.fitout("install")).status, 0);
    const found = ["tools", "tools/a", "tools/a/lib", "tools/a/lib/f"].map((name) => {
      const stats = fs.statSync(workspace.path(`shared/${name}`));
      return [stats.gid, (stats.mode & 0o2000) !== 0];
    });
    assert.deepEqual(found, [...Array(3).fill([gid, true]), [gid, false]]);
    assert.equal((await workspace.fitout("verify")).status, 0);
    assert.equal((await workspace.fitout("uninstall", "a", "--yes")).status, 0);
    assert.deepEqual(fs.readdirSync(workspace.path("shared")), []);
  });
});
