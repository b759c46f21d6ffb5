import assert from "node:assert/strict";
import { createTarball } from "../../../support/files.js";
import { requirePty, runOnScreen } from "../../../support/screen.js";
import { startHttpServer } from "../../../support/server.js";
import { createSystem, namespacePaths, requireSystem, user } from "../../../support/system.js";
import { createManifestFiles, createTouchTask, createWaitScript } from "../../../support/tasks.js";
import { createWorkspace } from "../../../support/workspace.js";

const DOWN = "\x1b[B";
const choices = createManifestFiles(
  [
    createTouchTask("base", { description: "What the rest needs" }),
    createTouchTask("editor", { optional: true }),
    createTouchTask("extras", { optional: true, ignore: true }),
    { install: { bash: "touch last" } },
  ],
  { introduction: "<h1>Welcome</h1><p>Tools &amp; <b>links</b>.</p><script>hidden()</script>" },
);
const createBashTask = (name, code) => ({ name, install: { bash: code } });

describe("the terminal wizard", () => {
  before(function () {
    requirePty(this);
  });

  it("shows the introduction and the checklist, and installs the selected tasks", async () => {
    const workspace = createWorkspace(choices);
    const screen = runOnScreen(workspace, ["install"]);
    await screen.sees(/enter install/);
    assert.match(screen.text, /^demo 1\n\nWelcome\n\nTools & links\.\n\n {2}\[x\] base \(required\) {2}What the rest/);
    assert.match(screen.text, /❯ \[x\] editor\n {2}\[ \] extras\n/);
    screen.type(` ${DOWN} \r`);
    const { status, restored, text } = await screen.finished();
    assert.match(
      text,
      /✔ base +\d\.\ds\n- editor +skipped.*\n✔ extras .*\n✔ .*\n\n✔ Installed demo 1 in .*\n {2}Log: \//,
    );
    assert.deepEqual(
      [status, restored, workspace.exists("editor"), workspace.exists("extras")],
      [0, true, false, true],
    );
  });

  it("shows a long description in full when the terminal has enough rows", async () => {
    const description = `${"word ".repeat(15)}end`;
    const workspace = createWorkspace(
      createManifestFiles([createTouchTask("editor", { optional: true, description })]),
    );
    const screen = runOnScreen(workspace, ["install"], { columns: 60 });
    await screen.sees(/❯ \[x\] editor\n {6}(word ){9}word\n {6}(word ){5}end\n/);
    screen.type("\r");
    assert.equal((await screen.finished()).status, 0);
  });

  it("preselects tasks from --with and --without, and changes nothing when it is cancelled", async () => {
    const workspace = createWorkspace(choices);
    const screen = runOnScreen(workspace, ["install", "--with", "extras", "--without", "editor"]);
    await screen.sees(/\[ \] editor\n {2}\[x\] extras/);
    screen.type("\x1b");
    const { status, restored } = await screen.finished();
    assert.deepEqual([status, restored, workspace.exists("base")], [130, true, false]);
  });

  it("starts immediately with --yes, and neither prompts nor loads a UI library when there is nothing to do", async () => {
    const spy = 'process.on("exit", () => console.log(Object.keys(require.cache).join("\\n")))';
    const workspace = createWorkspace({ ...choices, "spy.cjs": spy });
    assert.equal((await runOnScreen(workspace, ["install", "--yes"]).finished()).status, 0);
    const env = { NODE_OPTIONS: "--require ./spy.cjs" };
    const { text } = await runOnScreen(workspace, ["install"], { env }).finished();
    assert.match(text, /^✔ Nothing to do: demo 1 is up to date[^]*fitout\.cjs/);
    assert.doesNotMatch(text, /string-width|html-to-text|node-pty/);
  });

  it("scrolls a checklist that is taller than the window", async () => {
    const tasks = Array.from({ length: 30 }, (_, index) => createTouchTask(`task${index}`, { optional: true }));
    const screen = runOnScreen(createWorkspace(createManifestFiles(tasks)), ["install"], { rows: 10 });
    await screen.sees(/1–6 of 30/);
    screen.type("\x1b[A");
    await screen.sees(/❯ \[x\] task29\n {2}25–30 of 30/);
    assert.doesNotMatch(screen.text, /task0/);
  });

  it("shows the tail of the output, the waiting tasks, and fallback and undo messages", async () => {
    const tree = {
      install: [createTouchTask("half").install, { bash: "exit 3" }],
      bash: `seq 20; ${createWaitScript("go")}`,
    };
    const workspace = createWorkspace(createManifestFiles([{ name: "Tool", install: tree }, createTouchTask("next")]));
    const screen = runOnScreen(workspace, ["install"]);
    await screen.sees(/Tool +\d+\.\ds +bash: seq 20[^]*trying bash\n {2}│ 16\n[^]*│ 20\n○ next/);
    workspace.write({ go: "" });
    const { text } = await screen.finished();
    assert.match(
      text,
      /✔ Tool .*\n {2}· Undid 1 change of the failed branch\n {2}! A branch failed: .*3; trying bash\n✔ next/,
    );
  });

  it("draws a download's bar, size and rate", async () => {
    const archive = createTarball({ "tool/data": crypto.getRandomValues(Buffer.alloc(60_000)) });
    let sent = 0;
    let finish;
    const { url } = await startHttpServer({
      "/tool.tar.gz"(request, response) {
        response.writeHead(200, { "content-length": archive.length });
        const timer = setInterval(() => response.write(archive.subarray(sent, (sent += 40))), 50).unref();
        finish = () => {
          clearInterval(timer);
          response.end(archive.subarray(sent));
        };
      },
    });
    const step = { "tar.gz": { url: `${url}/tool.tar.gz`, target: "out" } };
    const screen = runOnScreen(createWorkspace(createManifestFiles([{ name: "Tool", install: step }])), ["install"]);
    await screen.sees(/↓ [━─]{20} [\d.]+ k?B of 60\.\d kB, [\d.]+ k?B\/s {2}tool\.tar\.gz/);
    finish();
    assert.doesNotMatch((await screen.finished()).text, /↓/);
  });

  it("forwards input to a prompt, and shows the preceding output", async () => {
    const workspace = createWorkspace(
      createManifestFiles([createBashTask("Ask", 'seq 12; read -p "Colour? " c; echo "$c" > answer')]),
    );
    const screen = runOnScreen(workspace, ["install"]);
    await screen.sees(/│ 1\n[^]*│ Colour\?$/);
    screen.type("grx\x7feen\r");
    const { status, restored, text } = await screen.finished();
    assert.match(text, /\nColour\? green\n✔ Ask/);
    assert.deepEqual([status, restored, workspace.read("answer")], [0, true, "green\n"]);
  });

  it("prompts for the sudo password without echoing it", async function () {
    requireSystem(this, "sudo", "chpasswd");
    const system = await createSystem({ bare: true });
    system.addUser();
    const workspace = system.workspace(createManifestFiles([createBashTask("Root", "sudo id -u > answer")]), {
      asUser: true,
    });
    const command = [namespacePaths.node, `${namespacePaths.root}/dist/bin/fitout.cjs`];
    const fitout = system.wrap(command, { cwd: workspace.project, asUser: true });
    const screen = runOnScreen(workspace, ["install"], { fitout, env: { PATH: "/usr/sbin:/usr/bin:/bin" } });
    await screen.sees(/password for .*: ?$/);
    screen.type(`${user.password}\r`);
    const { status, restored } = await screen.finished();
    assert.deepEqual([status, restored, workspace.read("answer")], [0, true, "0\n"]);
    assert.equal(screen.raw.includes(user.password), false);
  });

  it("passes a full-screen program's output through, and restores the screen on cancellation", async () => {
    const code = `printf '\\033[?1049h\\033[?25l\\033[Hmenu'; ${createWaitScript("never")}`;
    const screen = runOnScreen(createWorkspace(createManifestFiles([createBashTask("Menu", code)])), ["install"]);
    await screen.sees(/^menu$/);
    screen.type("\x03");
    const { status, restored } = await screen.finished();
    assert.deepEqual([status, restored], [130, true]);
  });

  it("undoes the task on Ctrl-C, tries no other branch, and restores the terminal", async () => {
    const tree = {
      install: [createTouchTask("half").install, { bash: `echo busy; ${createWaitScript("never")}` }],
      bash: "touch other",
    };
    const workspace = createWorkspace(createManifestFiles([{ name: "Tool", install: tree }]));
    const screen = runOnScreen(workspace, ["install"]);
    await screen.sees(/│ busy/);
    screen.type("\x03");
    const { status, restored, text } = await screen.finished();
    assert.match(text, /✖ Tool +cancelled/);
    assert.deepEqual(
      [status, restored, workspace.exists("half"), workspace.exists("other")],
      [130, true, false, false],
    );
  });

  it("leaves no stale lines in a narrow or shrinking window, and respects NO_COLOR", async () => {
    const code = `echo ${"界".repeat(60)}; ${createWaitScript("go")}`;
    const task = { ...createBashTask("A name that is longer than the window is wide", code), optional: true };
    const workspace = createWorkspace(createManifestFiles([task]));
    const screen = runOnScreen(workspace, ["install"], { columns: 40, env: { NO_COLOR: "1" } });
    await screen.sees(/than the w…\n\nspace toggle · enter install$/);
    screen.resize(30);
    await screen.sees(/^demo 1\n\n❯ \[x\] A name that is longer ?…\n\nspace toggle · enter install$/);
    screen.type("\r");
    await screen.sees(/│ 界{12}…/);
    workspace.write({ go: "" });
    assert.match((await screen.finished()).text, /^demo 1\n\n✔ A name[^\n]*\n\n✔ Installed/);
    assert.doesNotMatch(screen.raw, /\x1b\[[\d;]*m/);
  });

  it("strips control sequences from names, descriptions, the introduction and output", async () => {
    const escapeSequences = "\x1b]0;owned\x07\x1b[2J";
    const code = `printf 'out\\033]0;owned\\007\\033[2Jput\\n'; ${createWaitScript("go")}`;
    const task = { ...createBashTask(`name${escapeSequences}`, code), description: escapeSequences, optional: true };
    const workspace = createWorkspace(createManifestFiles([task], { introduction: `&#27;[2J${escapeSequences}` }));
    const screen = runOnScreen(workspace, ["install"]);
    await screen.sees(/enter install/);
    screen.type("\r");
    await screen.sees(/│ output/);
    workspace.write({ go: "" });
    await screen.finished();
    assert.doesNotMatch(screen.raw, /\x1b\]0|\x1b\[2J/);
  });
});
