import assert from "node:assert/strict";
import { openWizard } from "../../../support/browser.js";
import { createTarball } from "../../../support/files.js";
import { startHttpServer } from "../../../support/server.js";
import { createManifestFiles, createTouchTask, createWaitScript } from "../../../support/tasks.js";
import { requireTools } from "../../../support/tools.js";

const createFileTask = (name, target, options) => ({ name, ...options, install: { file: { source: "new", target } } });
const userFiles = { new: "theirs\n", "../home/.bashrc": "<b>mine</b>\n" };
const getReplacements = (page) => page.getByRole("region", { name: "Files that will be replaced" });
const getRow = (page, name) => page.locator("label.item", { hasText: name });

describe("the browser wizard's checklist", () => {
  before(function () {
    requireTools(this, "chromium");
  });

  it("shows what the selected tasks replace, with the diff, before Install", async () => {
    const tasks = [createFileTask("Shell", "~/.bashrc", { optional: true }), createFileTask("Fresh", "fresh")];
    const { workspace, page, press, heading } = await openWizard({ ...createManifestFiles(tasks), ...userFiles });
    await getReplacements(page).waitFor();
    const text = await getReplacements(page).innerText();
    assert.match(text, /Shell replaces \/.*\/\.bashrc\n[^]*-<b>mine<\/b>\n+\+theirs/);
    assert.doesNotMatch(text, /Fresh/);
    await page.getByRole("checkbox", { name: "Shell" }).uncheck();
    await getReplacements(page).waitFor({ state: "hidden" });
    await press("Install");
    await heading("All done");
    assert.equal(workspace.read("~/.bashrc"), "<b>mine</b>\n");
  });

  it("shows the diff of a file that a link replaces", async () => {
    const tasks = [{ install: { symlink: { source: "new", target: "~/.bashrc" } } }];
    const { page } = await openWizard({ ...createManifestFiles(tasks), ...userFiles });
    assert.match(await getReplacements(page).innerText(), /replaces \/.*\/\.bashrc\n[^]*-<b>mine<\/b>\n+\+theirs/);
  });

  it("is shown again when an unlisted file would be replaced", async () => {
    const { workspace, page, press, heading } = await openWizard({
      ...createManifestFiles([createFileTask("Late", "late")]),
      new: "theirs",
    });
    await page.getByText(/Late writes/).waitFor();
    workspace.write({ late: "mine" });
    await press("Install");
    await page.getByText("More of your files would be replaced").waitFor();
    assert.equal(workspace.read("late"), "mine");
    await press("Install");
    await heading("All done");
    assert.equal(workspace.read("late"), "theirs");
  });

  it("is not confirmed by an auto-repeated Enter", async () => {
    const { workspace, finished, page, press } = await openWizard(
      createManifestFiles([createTouchTask("a")], { introduction: "Hi" }),
    );
    await page.getByRole("button", { name: "Next" }).waitFor();
    for (let count = 0; count < 10; count++) await page.keyboard.down("Enter");
    await page.keyboard.up("Enter");
    assert.deepEqual(
      page.requests.filter((url) => url.endsWith("/action")),
      [],
    );
    await page.getByRole("checkbox", { name: "a" }).waitFor();
    await press("Cancel");
    assert.deepEqual([(await finished).status, workspace.exists("a")], [130, false]);
  });

  it("keeps the selection after a reload and in a later run, and marks installed and inapplicable tasks", async () => {
    const tasks = [
      createTouchTask("base"),
      createTouchTask("extra", { optional: true }),
      createTouchTask("other", { when: { platform: "aix" } }),
    ];
    const first = await openWizard(createManifestFiles(tasks));
    await first.page.getByRole("checkbox", { name: "extra" }).uncheck();
    await first.page.getByText("1 of 2 selected").waitFor();
    await first.page.reload();
    assert.equal(await first.page.getByRole("checkbox", { name: "extra" }).isChecked(), false);
    await first.press("Install");
    await first.finished;

    const { page } = await openWizard(first.workspace);
    await getRow(page, "base").getByText("Installed").waitFor();
    await getRow(page, "other").getByText("Not applicable").waitFor();
    const states = await page
      .getByRole("checkbox")
      .evaluateAll((boxes) => boxes.map((box) => [box.checked, box.disabled]));
    assert.deepEqual(states, [
      [true, true],
      [false, false],
      [false, true],
    ]);
  });
});

describe("the browser wizard's run", () => {
  before(function () {
    requireTools(this, "chromium");
  });

  it("reads the installer again on Retry, and keeps the selection when tasks have moved", async () => {
    const extra = createTouchTask("extra", { optional: true });
    const { workspace, page, press, heading } = await openWizard(
      createManifestFiles([extra, { name: "Bad", install: { bash: "exit 3" } }]),
    );
    await page.getByRole("checkbox", { name: "extra" }).uncheck();
    await press("Install");
    await heading("Installation failed");
    workspace.write({ "fitout.json": "{ broken" });
    await press("Retry");
    await page.getByRole("status").getByText("EINVALID").waitFor();
    workspace.write(createManifestFiles([createTouchTask("fixed", { optional: true }), extra]));
    await press("Retry");
    await heading("All done");
    assert.deepEqual(["fixed", "extra"].map(workspace.exists), [true, false]);
  });

  it("reads an installer script again on Retry", async () => {
    const createScript = (code) =>
      `module.exports = (session) => { session.install({ bash: "${code}" }); session.start(); };`;
    const { workspace, press, heading } = await openWizard({ "install.js": createScript("exit 3") }, "--yes");
    await heading("Installation failed");
    workspace.write({ "install.js": createScript("touch ~/fixed") });
    await press("Retry");
    await heading("All done");
    assert.equal(workspace.exists("~/fixed"), true);
  });

  it("loads the installer's plugins again on Retry", async () => {
    const plugin = `import { defineManager } from "fitout";
      export default defineManager({ name: "put", execute: async (file, context) => void (await context.files.write(file, "")) });`;
    const createManifest = (install) => createManifestFiles([{ install }], { plugins: ["./put.mjs"] });
    const { workspace, finished, press, heading } = await openWizard(
      { ...createManifest({ bash: "exit 3" }), "put.mjs": plugin },
      "--yes",
    );
    await heading("Installation failed");
    workspace.write(createManifest({ put: "fixed" }));
    await press("Retry");
    await heading("All done");
    assert.deepEqual([(await finished).status, workspace.exists("fixed")], [0, true]);
  });

  it("retries a skipped task in the next run", async () => {
    const tasks = [createTouchTask("base"), { name: "Extra", optional: true, install: { bash: "cp licence copy" } }];
    const { workspace, finished, press } = await openWizard(createManifestFiles(tasks), "--yes");
    await press("Skip");
    await finished;
    workspace.write({ licence: "" });
    await workspace.fitout("install");
    assert.equal(workspace.exists("copy"), true);
  });

  it("prompts once for many directories, and reports that they were kept", async () => {
    const names = Array.from({ length: 14 }, (_, index) => `d${index}`);
    const files = Object.fromEntries(
      names.flatMap((name) => [
        [`new/${name}/f`, ""],
        [`out/${name}/mine`, ""],
      ]),
    );
    const tasks = [{ name: "Link", install: { symlink: { source: "new", target: "out", each: true } } }];
    const { workspace, page, press, heading } = await openWizard({ ...createManifestFiles(tasks), ...files });
    await page.getByRole("button", { name: "14 to replace" }).waitFor();
    await press("Install");
    assert.equal(
      (await page.getByText("Link would replace 14 directories").innerText()).match(/out\/d\d+/g).length,
      14,
    );
    await press("Keep my files");
    await heading("Cancelled");
    assert.match(await page.getByRole("status").innerText(), /Your files were kept: .*out\/d0 and 13 more/);
    assert.doesNotMatch(await page.locator("#tasks").innerText(), /Replacing/);
    assert.deepEqual(
      names.filter((name) => !workspace.exists(`out/${name}/mine`)),
      [],
    );
  });

  it("shows the cause and the hint when an undo fails after Cancel", async () => {
    const steps = [
      { bash: { code: "true", undo: "echo database is busy; exit 7" } },
      { bash: `echo $((6 * 7)); ${createWaitScript("never")}` },
    ];
    const { finished, page, press, heading, output } = await openWizard(
      createManifestFiles([{ install: steps }]),
      "--yes",
    );
    await output("42");
    await press("Cancel");
    await heading("Not everything was undone");
    assert.match(await page.getByRole("status").innerText(), /run "fitout recover"/);
    assert.match(await page.getByRole("region", { name: "Cause" }).innerText(), /EUNDO[^]*7/);
    const { status, stderr } = await finished;
    assert.deepEqual([status, stderr.includes('"fitout recover"')], [1, true]);
  });

  it("keeps the cause of a failure in view at 360x640, with a long task name", async () => {
    const task = {
      name: "A very long name ".repeat(20),
      optional: true,
      install: { bash: "echo no compiler; exit 3" },
    };
    const { page, heading } = await openWizard(createManifestFiles([task]), "--yes");
    await page.setViewportSize({ width: 360, height: 640 });
    await heading("Installation failed");
    const footer = await page.locator("footer").boundingBox();
    const cause = await page.getByRole("region", { name: "Cause" }).boundingBox();
    assert.ok(footer.height < 100 && cause.y + cause.height <= footer.y, JSON.stringify({ footer, cause }));
    assert.equal(await page.locator("#cause").evaluate((pre) => pre.scrollHeight > pre.clientHeight), false);
  });

  it("reports a stalled download", async () => {
    const archive = createTarball({ "t/f": "text" });
    const server = await startHttpServer({
      "/t.tgz": (request, response) =>
        response.writeHead(200, { "content-length": archive.length }).write(archive.subarray(0, 20)),
    });
    const tasks = [{ name: "Tool", install: { "tar.gz": { url: `${server.url}/t.tgz`, target: "t" } } }];
    const { page, heading } = await openWizard(createManifestFiles(tasks), "--yes");
    await heading("The download has stalled");
    assert.match(await page.locator(".transfer").innerText(), /stalled for \d+s$/);
  });

  it("reports that a script waits for input, with or without a prompt", async () => {
    const { page, heading } = await openWizard(
      createManifestFiles([{ install: { bash: 'read -p "Colour? " a; read b' } }]),
      "--yes",
    );
    await heading("Waiting for input");
    await page.keyboard.type("green\n");
    await page.getByText(/No output for \d+s\. It may be waiting for input/).waitFor();
    await page.keyboard.type("blue\n");
    await heading("All done");
  });
});
