import assert from "node:assert/strict";
import { openPage, openWizard, startWizard } from "../../../support/browser.js";
import { startHttpServer } from "../../../support/server.js";
import { createSystem, requireSystem, user } from "../../../support/system.js";
import { createManifestFiles, createTouchTask, createWaitScript } from "../../../support/tasks.js";
import { requireTools } from "../../../support/tools.js";

describe("the browser wizard", () => {
  before(function () {
    requireTools(this, "chromium");
  });

  it("goes from the introduction to the result using only the keyboard, and skips a deselected task", async () => {
    const tasks = [
      createTouchTask("base"),
      createTouchTask("editor", { optional: true }),
      createTouchTask("docs", { optional: true }),
    ];
    const { workspace, url, finished, page, heading } = await openWizard(
      createManifestFiles(tasks, { introduction: "<h1>Hi</h1>" }),
    );
    await page.frameLocator("iframe").getByRole("heading", { name: "Hi" }).waitFor();
    await page.keyboard.press("Enter");
    assert.equal(await page.getByRole("checkbox", { name: "base" }).isDisabled(), true);
    for (const key of ["Shift+Tab", "Shift+Tab", "Shift+Tab", "Space"]) await page.keyboard.press(key);
    await page.getByText("2 of 3 selected").waitFor();
    for (const key of ["Tab", "Tab", "Tab", "Enter"]) await page.keyboard.press(key);
    await heading("All done");
    assert.match(await page.getByRole("status").innerText(), /Installed demo 1 in .*\(2 installed, 1 skipped\)/);
    assert.equal((await finished).status, 0);
    assert.deepEqual(["base", "editor", "docs"].map(workspace.exists), [true, true, false]);
    assert.deepEqual([page.problems, page.requests.filter((asked) => !asked.startsWith(url))], [[], []]);
    await assert.rejects(fetch(url), "the server ends with the run");
  });

  it("prompts before it replaces a directory of the user's files", async () => {
    const tasks = [{ name: "Link", install: { symlink: { source: "new", target: "out" } } }];
    for (const [button, ending, isKept] of [
      ["Keep my files", "Cancelled", true],
      ["Replace", "All done", false],
    ]) {
      const { workspace, page, press, heading } = await openWizard({
        ...createManifestFiles(tasks),
        "out/mine": "mine",
        "new/file": "",
      });
      await page.getByText(/Link replaces .*out \(1 file of yours\)/).waitFor();
      await press("Install");
      await page.getByText(/Link would replace .*out, with 1 file of yours/).waitFor();
      await press(button);
      await heading(ending);
      assert.equal(workspace.exists("out/mine"), isKept);
    }
  });

  it("can skip a task that failed only if it is optional", async () => {
    const createFailingTask = (name, optional) => ({ name, optional, install: { bash: `exit 3 # ${name}` } });
    const tasks = [createFailingTask("Extra", true), createTouchTask("next"), createFailingTask("Needed", false)];
    const { workspace, page, press } = await openWizard(createManifestFiles(tasks));
    await press("Install");
    await press("Skip");
    await page
      .getByRole("status")
      .getByText(/^Needed: /)
      .waitFor();
    assert.deepEqual([workspace.exists("next"), await page.getByRole("button", { name: "Skip" }).count()], [true, 0]);
  });

  it("reconnects after a reload, and forwards terminal input to a prompt", async () => {
    const ask = { name: "Ask", install: { bash: 'seq 41 42; read -p "Colour"?" " c; echo "$c" > answer' } };
    const { workspace, finished, page, press, heading, output } = await openWizard(
      createManifestFiles([createTouchTask("a"), ask]),
    );
    await press("Install");
    await output("Colour?");
    // Simulates the second click of a slow double click on Install, which must not hit Cancel.
    await page.mouse.down({ clickCount: 2 });
    await page.mouse.up({ clickCount: 2 });
    await page.reload();
    await output("Colour?");
    await page.locator(".task.installed", { hasText: "a" }).waitFor();
    await page.keyboard.type("green\n");
    await heading("All done");
    assert.deepEqual([(await finished).status, workspace.read("answer")], [0, "green\n"]);
  });

  it("prompts for the sudo password in a separate field, which persists across a reload", async function () {
    requireSystem(this, "sudo", "chpasswd");
    const system = await createSystem({ bare: true });
    system.addUser();
    const workspace = system.workspace(createManifestFiles([{ install: { bash: "sudo id -u > answer" } }]), {
      asUser: true,
    });
    workspace.env.PATH = "/usr/sbin:/usr/bin:/bin";
    const { url, finished } = await startWizard(workspace, "--yes");
    const page = await openPage(url);
    const field = page.getByLabel(`password for ${user.name}`).and(page.locator("[type=password]:focus"));
    await field.waitFor();
    await page.reload();
    await field.waitFor();
    await page.keyboard.type(`${user.password}\n`);
    assert.deepEqual([(await finished).status, workspace.read("answer")], [0, "0\n"]);
  });

  it("shows the cause and the log of a failure, and resumes on retry", async () => {
    const tasks = [
      { name: "First", install: { bash: "echo ran >> count" } },
      { name: "Second", install: { bash: "cat licence" } },
    ];
    const { workspace, finished, page, press, heading } = await openWizard(
      createManifestFiles(tasks),
      "--yes",
      "--json",
    );
    await heading("Installation failed");
    assert.match(await page.getByRole("region", { name: "Cause" }).innerText(), /^Second: [^]*licence: No such file/);
    await press("Log");
    assert.match(await page.getByRole("region", { name: "Log" }).innerText(), /First[^]*licence: No such file/);
    workspace.write({ licence: "" });
    await press("Retry");
    await heading("All done");
    assert.match(await page.getByRole("status").innerText(), /\(2 installed\)/);
    const { status, events } = await finished;
    const outcomes = events.filter(({ type }) => type === "done").map(({ ok }) => ok);
    assert.deepEqual([status, outcomes, workspace.read("count")], [0, [true], "ran\n"]);
  });

  it("ends with the failure when the user closes it instead of retrying", async () => {
    const { finished, press } = await openWizard(
      createManifestFiles([{ name: "Bad", install: { bash: "exit 3" } }]),
      "--yes",
    );
    await press("Close");
    const { status, stderr } = await finished;
    assert.match(stderr, /✖ Bad: .*3/);
    assert.equal(status, 1);
  });

  for (const [method, cancel] of [
    [
      "with the button, which Tab reaches from the terminal",
      async ({ page }) => {
        await page.keyboard.press("Tab");
        await page.keyboard.press("Enter");
      },
    ],
    ["with Ctrl-C in its terminal", ({ page }) => page.keyboard.press("Control+c")],
    ["by a signal", ({ child }) => child.kill("SIGINT")],
  ]) {
    it(`undoes the running task when cancelled ${method}`, async () => {
      const steps = [createTouchTask("half").install, { bash: `echo $((6 * 7)); ${createWaitScript("never")}` }];
      const wizard = await openWizard(
        createManifestFiles([{ name: "Tool", install: { install: steps, bash: "touch other" } }]),
        "--yes",
      );
      await wizard.output("42");
      await cancel(wizard);
      await wizard.heading("Cancelled");
      assert.equal((await wizard.finished).status, 130);
      assert.deepEqual(["half", "other"].map(wizard.workspace.exists), [false, false]);
    });
  }

  it("forwards input to an undo script's prompt during cancellation", async () => {
    const undo = 'read -p "Sure"?" " answer; echo "$answer" > answer';
    const steps = [{ bash: { code: "true", undo } }, { bash: `echo $((6 * 7)); ${createWaitScript("never")}` }];
    const { workspace, finished, page, press, heading, output } = await openWizard(
      createManifestFiles([{ install: steps }]),
      "--yes",
    );
    await output("42");
    await press("Cancel");
    await heading("Stopping");
    await output("Sure?");
    await page.keyboard.type("yes\n");
    assert.deepEqual([(await finished).status, workspace.read("answer")], [130, "yes\n"]);
  });

  it("keeps the running task in view in a narrow window, and stops its spinner when fitout has exited", async () => {
    const wait = { name: "Wait", install: { bash: `echo $((6 * 7)); ${createWaitScript("end")}` } };
    const tasks = [...[..."abcdefgh"].map((name) => createTouchTask(name)), wait];
    const { workspace, child, page, output } = await openWizard(createManifestFiles(tasks), "--yes");
    await output("42");
    await page.setViewportSize({ width: 380, height: 640 });
    await page.waitForFunction(`document.querySelector(".task.running strong").getBoundingClientRect().bottom <=
      document.getElementById("tasks").getBoundingClientRect().bottom`);
    child.kill("SIGKILL");
    workspace.write({ end: "" });
    await page.getByRole("alert").waitFor();
    assert.equal(await page.getByRole("button", { name: "Cancel" }).isDisabled(), true);
    assert.equal(await page.getByText("Type here").isVisible(), false);
    assert.equal(await page.locator("#outcome-mark").evaluate((mark) => mark.getAnimations().length), 0);
  });

  it("renders names and descriptions as text, and blocks scripts and network access in the introduction", async () => {
    const outside = await startHttpServer();
    const markup = `<img src="${outside.url}/image" onerror="document.title = 'owned'">`;
    const introduction = `<p id="text">calm</p>${markup}<link rel="stylesheet" href="${outside.url}/style">
      <script>document.getElementById("text").textContent = "owned"</script>
      <meta http-equiv="refresh" content="0; url=${outside.url}/away"><iframe src="${outside.url}/frame"></iframe>`;
    const task = { name: markup, description: markup, install: { bash: "cat markup; exit 1" } };
    const { page, press, heading } = await openWizard({ ...createManifestFiles([task], { introduction }), markup });
    assert.equal(await page.frameLocator("iframe").locator("#text").innerText(), "calm");
    await page.frames()[1].waitForLoadState();
    await press("Next");
    assert.equal(await page.getByText(markup).count(), 2);
    await press("Install");
    await heading("Installation failed");
    assert.deepEqual([await page.locator("main img").count(), outside.requests], [0, []]);
  });
});
