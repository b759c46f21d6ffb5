import assert from "node:assert/strict";
import { createDownloadHost } from "../../../support/fetching.js";
import { startHttpServer } from "../../../support/server.js";
import { createWorkspace } from "../../../support/workspace.js";

describe("fitout cache", () => {
  it("shows what is cached, and clears it", async () => {
    const workspace = createWorkspace();
    assert.match((await workspace.fitout("cache")).stdout, /^0 downloads \(0 B\) in /);
    const { url } = await startHttpServer({ "/": "12345" });
    const { downloads, cached } = await createDownloadHost(workspace.env);
    await downloads.fetch({ url });
    const directory = `${workspace.env.XDG_CACHE_HOME}/fitout/downloads-1`;
    assert.deepEqual((await workspace.fitout("cache", "--json")).json, { folder: directory, files: 1, bytes: 5 });
    assert.equal((await workspace.fitout("cache", "clean")).status, 2);
    assert.equal((await workspace.fitout("cache", "clear")).stdout, `Removed 1 download (5 B) from ${directory}\n`);
    assert.deepEqual([...cached("sha256"), ...cached("urls")], []);
  });
});
