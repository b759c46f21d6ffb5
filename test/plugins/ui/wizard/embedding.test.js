import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { createHost } from "fitout";
import { openPage } from "../../../support/browser.js";
import { cleanUp } from "../../../support/clean-up.js";
import { projectRoot } from "../../../support/files.js";
import { startHttpServer } from "../../../support/server.js";
import { createTouchTask } from "../../../support/tasks.js";
import { requireTools, waitFor } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";

const REQUIRED_PLUGINS = /\/(c9|proc|state|downloads|archives|engine|installer|progress|wizard|bash)$/;

async function createHostWithoutCli() {
  const workspace = createWorkspace();
  const builtInPlugins = JSON.parse(fs.readFileSync(path.join(projectRoot, "config.json"), "utf8"));
  const config = builtInPlugins.filter((name) => REQUIRED_PLUGINS.test(name));
  const host = await createHost({ config, env: workspace.env, cwd: workspace.project });
  cleanUp(() => host.close());
  const openInstaller = (name, ...tasks) =>
    host.services.engine.open({ manifest: { name, tasks }, folder: workspace.project });
  return { workspace, host, open: openInstaller, ...host.services };
}

describe("the wizard in an IDE", () => {
  it("shows several pending sessions together, in a frame of the IDE's own page", async function () {
    requireTools(this, "chromium");
    const { workspace, installer, wizard } = await createHostWithoutCli();
    const requestSession = (name, options) =>
      installer.createSession(name, 1, (session) => {
        const { install, ...task } = createTouchTask(name, { cwd: workspace.project, ...options });
        session.install(task, install);
        session.start();
      });
    installer.on("beforeStart", ({ requested }) => !requested);
    requestSession("linter");
    await waitFor(() => installer.pending.length === 1);

    const ide = await startHttpServer();
    const served = await wizard.serve({ installers: installer.pending, embedIn: [ide.url] });
    ide.routes["/"] = `<!doctype html><iframe width="900" height="600" src="${served.url}"></iframe>`;
    const frame = (await openPage(ide.url)).frameLocator("iframe");
    await frame.getByRole("checkbox", { name: "linter" }).waitFor();
    requestSession("debugger", { optional: true, ignore: true });
    assert.equal(served.add(await waitFor(() => installer.pending[1])), true);
    await frame.getByRole("group", { name: "debugger 1" }).getByRole("checkbox").check();
    await frame.getByRole("button", { name: "Install" }).click();

    const results = await served.finished;
    assert.deepEqual(
      results.map(({ name }) => name),
      ["linter", "debugger"],
    );
    assert.deepEqual(["linter", "debugger"].map(workspace.exists), [true, true]);
  });

  it("forbids framing by other origins, and rejects an embedIn entry that is not an origin", async () => {
    const { open: openInstaller, wizard } = await createHostWithoutCli();
    const installers = [await openInstaller("a", createTouchTask("a"))];
    const { url } = await wizard.serve({ installers });
    assert.match((await fetch(url)).headers.get("content-security-policy"), /frame-ancestors 'self'$/);
    await assert.rejects(wizard.serve({ installers, embedIn: ["*; script-src *"] }), { code: "EUSAGE" });
  });

  for (const [description, stopWizard] of [
    ["it is closed", ({ served }) => served.close()],
    ["its host closes", ({ host }) => host.close()],
  ]) {
    it(`stops its server, and rejects further installers, when ${description}`, async () => {
      const { host, open: openInstaller, wizard } = await createHostWithoutCli();
      const installer = await openInstaller("a", createTouchTask("a"));
      const served = await wizard.serve({ installers: [installer] });
      await stopWizard({ host, served });
      await assert.rejects(served.finished, { code: "ECANCELLED" });
      await assert.rejects(fetch(served.url));
      assert.equal(served.add(installer), false);
    });
  }
});
