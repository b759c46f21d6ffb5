import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { examples } from "../../../managers/files/git/index.ts";
import { snapshotDirectory, writeFiles } from "../../support/files.js";
import { startHttpServer } from "../../support/server.js";
import { startProcess } from "../../support/workspace.js";
import { commitFiles, createRemote, runGit, createGitFixture } from "./git-support.js";
import { assertConforms, createMachine, FAILING_STEP } from "./support.js";

describe("git", () => {
  it("passes the conformance suite", () =>
    assertConforms("git", { ...examples, task: { url: createRemote().url, target: "out/clone" } }));

  it("verifies and removes a clone in which a later step edits or replaces a tracked file", async () => {
    for (const [manager, fields] of [
      ["block", { comment: "#" }],
      ["file", {}],
    ]) {
      const { machine, clone, step } = await createGitFixture();
      await machine.install([step(), { [manager]: { target: `${clone}/a`, content: "added", ...fields } }]);
      assert.deepEqual(await machine.problems(), []);
      await machine.uninstall();
      assert.equal(fs.existsSync(clone), false);
    }
  });

  it("resolves a floating ref once, also for a repair, and updates it only on upgrade", async () => {
    const { machine, url, clone, step, head, second } = await createGitFixture({ depth: 1 });
    await machine.install(step());
    assert.equal(runGit(clone, "rev-list", "--count", "HEAD"), "1");
    const third = commitFiles(url, { a: "3" });
    await machine.install(step(), { force: true });
    fs.rmSync(clone, { recursive: true });
    assert.deepEqual(await machine.problems(), ["missing src/clone"]);
    await machine.install(step());
    assert.deepEqual([head(), runGit(clone, "branch", "--show-current")], [second, "main"]);

    const installer = await machine.host.services.engine.open(machine.path("test.fitout.json"));
    const expected = { task: "Task", name: url, current: second.slice(0, 7), latest: third.slice(0, 7) };
    assert.deepEqual(await installer.outdated(), [expected]);
    await machine.install(step(), { upgrade: true });
    assert.equal(head(), third);
    assert.deepEqual(await machine.uninstall(), []);
    assert.deepEqual(machine.tree(), {});
  });

  it("accepts a tag, a branch, a commit, a short commit or any other ref, and reports a missing ref", async () => {
    const { machine, url, step, head, first, second } = await createGitFixture({ depth: "1" });
    runGit(url, "update-ref", "refs/pull/1/head", first);
    const refs = { v1: first, main: second, [first]: first, [second.slice(0, 8)]: second, "refs/pull/1/head": first };
    for (const [ref, expected] of Object.entries(refs)) {
      await machine.install(step({ ref }));
      assert.equal(head(), expected, ref);
    }
    assert.match((await machine.fail(step({ ref: "v9" }))).message, /has no branch, tag or commit "v9"/);
    await machine.fail([step({ ref: "main" }), FAILING_STEP]);
    assert.equal(head(), first);
  });

  it("is unaffected by git maintenance and by running from a git hook", async () => {
    const { url, second } = createRemote();
    const machine = await createMachine({}, { GIT_DIR: `${url}/.git`, GIT_INDEX_FILE: `${url}/.git/index` });
    runGit(url, "tag", "aside", runGit(url, "commit-tree", "-m", "on no branch", "-p", second, "HEAD^{tree}"));
    await machine.install({ git: { url, target: "clone" } });
    commitFiles(url, { a: "3" });
    for (const command of ["status", "fetch", "gc"]) runGit(machine.path("clone"), command);
    assert.deepEqual(await machine.problems(), []);
    assert.deepEqual(await machine.uninstall(), []);
    assert.deepEqual(machine.tree(), {});
  });

  const LOCAL_CHANGES = {
    "you edited b": (clone) => writeFiles(clone, { b: "mine" }),
    "you added notes": (clone) => writeFiles(clone, { notes: "mine" }),
    "you added ignored": (clone) => writeFiles(clone, { ignored: "mine" }),
    "it has a stash of yours": (clone) => runGit(writeFiles(clone, { b: "mine" }), "stash"),
    "it has commits of yours"(clone) {
      runGit(clone, "checkout", "-b", "mine");
      commitFiles(clone, { c: "mine" });
      runGit(clone, "checkout", "main");
    },
    "git was told to overlook edits of b": (clone) =>
      runGit(writeFiles(clone, { b: "mine" }), "update-index", "--assume-unchanged", "b"),
    "you changed its branches, settings or hooks": (clone) => writeFiles(clone, { ".git/hooks/pre-push": "#!mine" }),
  };
  for (const [reason, addLocalChange] of Object.entries(LOCAL_CHANGES)) {
    it(`upgrades in place, and keeps the whole clone on uninstall, when ${reason}`, async () => {
      const { machine, url, clone, step, head } = await createGitFixture();
      await machine.install(step());
      addLocalChange(clone);
      const third = commitFiles(url, { a: "3" });
      await machine.install(step(), { upgrade: true });
      assert.deepEqual([head(), machine.read("src/clone/a")], [third, "3"]);
      const before = snapshotDirectory(clone);
      assert.deepEqual(await machine.uninstall(), [`src/clone: ${reason}`]);
      assert.deepEqual(snapshotDirectory(clone), before);
    });
  }

  it("keeps a clone with files in the directory of a submodule that is not checked out", async () => {
    const { machine, url, clone, step, first } = await createGitFixture();
    runGit(url, "update-index", "--add", "--cacheinfo", `160000,${first},sub`);
    runGit(url, "commit", "-m", "submodule");
    await machine.install(step());
    writeFiles(clone, { "sub/notes": "mine" });
    assert.deepEqual(await machine.uninstall(), ["src/clone: you added sub/notes"]);
  });

  it("refuses to overwrite local commits or edits, and leaves the clone unchanged", async () => {
    const { machine, url, clone, step } = await createGitFixture();
    await machine.install(step());
    commitFiles(url, { a: "3" });
    const assertUpgradeFails = async (message, overrides) => {
      const before = snapshotDirectory(clone);
      assert.match((await machine.fail(step(overrides), { upgrade: true })).message, message);
      assert.deepEqual(snapshotDirectory(clone), before);
    };
    writeFiles(clone, { a: "mine" });
    assert.deepEqual(await machine.problems(), ["modified src/clone/a"]);
    await assertUpgradeFails(/uncommitted changes conflict with the checkout/);
    commitFiles(clone, {});
    await assertUpgradeFails(/its branch main has local commits/);
    await assertUpgradeFails(/is not a clone of \W+url\W+, and it has commits of yours/, { url: createRemote().url });
    runGit(clone, "checkout", "--detach");
    commitFiles(clone, { a: "adrift" });
    await assertUpgradeFails(/on no branch/, { ref: "v1" });
  });

  it("restores a deleted file with force, and preserves local changes", async () => {
    const { machine, clone, step } = await createGitFixture();
    await machine.install(step());
    writeFiles(clone, { notes: "mine" });
    fs.rmSync(`${clone}/a`);
    assert.deepEqual(await machine.problems(), ["missing src/clone/a"]);
    await machine.install(step(), { force: true });
    assert.deepEqual([machine.read("src/clone/a"), machine.read("src/clone/notes")], ["2", "mine"]);
  });

  it("preserves a pre-existing clone and other files, and restores an empty directory", async () => {
    const { machine, url, clone, step, head, second } = await createGitFixture();
    machine.write({ "src/other/mine": "" });
    assert.match((await machine.fail(step({ target: "src/other" }))).message, /not empty/);
    runGit(machine.project, "clone", `file://${url}`, clone);
    fs.mkdirSync(machine.path("empty"), 0o700);
    commitFiles(url, { a: "3" });
    const before = machine.tree();
    await machine.install([step(), step({ target: "empty" })]);
    assert.equal(head(), second);
    assert.deepEqual(await machine.uninstall(), ["src/clone: the clone was there before"]);
    assert.deepEqual(machine.tree(), before);
  });

  for (const order of ["ab", "ba"]) {
    it(`is kept until the last of two installers is uninstalled (${order})`, async () => {
      const { machine, step } = await createGitFixture();
      for (const name of "ab") await machine.install(step(), { name });
      await machine.uninstall(order[0]);
      assert.deepEqual(await machine.problems(), []);
      await machine.uninstall(order[1]);
      assert.deepEqual(machine.tree(), {});
    });
  }

  it("is removed together with the outputs that a script declared in it", async () => {
    const { machine, step } = await createGitFixture();
    await machine.install([step(), { bash: { code: "touch src/clone/ignored", writes: "src/clone/ignored" } }]);
    assert.deepEqual(await machine.uninstall(), []);
    assert.deepEqual(machine.tree(), {});
  });

  it("clones submodules, and detects local changes in one", async () => {
    const { machine, url, clone, step } = await createGitFixture({ submodules: true });
    runGit(url, "submodule", "add", createRemote().url, "lib");
    commitFiles(url, {});
    await machine.install(step());
    assert.deepEqual(await machine.uninstall(), []);
    await machine.install(step());
    runGit(writeFiles(`${clone}/lib`, { a: "mine" }), "stash");
    commitFiles(`${clone}/lib`, { a: "mine" });
    commitFiles(url, { a: "3" });
    assert.match(
      (await machine.fail(step(), { upgrade: true })).message,
      /submodule lib is at a different commit than the recorded one/,
    );
    runGit(clone, "submodule", "update");
    assert.deepEqual(await machine.uninstall(), ["src/clone: in lib, it has a stash of yours"]);
  });

  it("stays unchanged when the lockfile later pins the installed commit", async () => {
    const { machine, url, step } = await createGitFixture();
    machine.write({ "fitout.json": { tasks: [{ install: step() }] } });
    async function getStatusAfterLock() {
      await machine.fitout("lock");
      return (await machine.fitout("plan", "--json")).json.tasks[0].status;
    }
    await machine.fitout("install");
    assert.equal(await getStatusAfterLock(), "unchanged");
    commitFiles(url, { a: "3" });
    assert.equal(await getStatusAfterLock(), "pending");
  });

  it("is pinned by lock, and included in a bundle with its submodules", async () => {
    const { machine, url, step } = await createGitFixture({ submodules: true, target: "~/clone" });
    runGit(url, "submodule", "add", createRemote().url, "lib");
    const pinned = commitFiles(url, {});
    machine.write({ "fitout.json": { name: "test", tasks: [{ install: step() }] } });
    const bundle = `${machine.root}/bundle.run`;
    const assertSucceeded = ({ status, stdout, stderr }) => assert.equal(status, 0, stdout + stderr);
    assertSucceeded(await machine.fitout("lock"));
    commitFiles(url, { a: "3" });
    assertSucceeded(await machine.fitout("bundle", "--output", bundle));
    fs.rmSync(url, { recursive: true });
    const other = await createMachine();
    assertSucceeded(await startProcess("sh", [bundle], { cwd: other.project, env: other.env }).finished);
    assert.deepEqual([runGit(other.path("~/clone"), "rev-parse", "HEAD"), other.read("~/clone/lib/a")], [pinned, "2"]);
    assert.equal(
      runGit(other.path("~/clone"), "status", "--porcelain", "--branch"),
      "## main...origin/main [behind 1]",
    );
  });

  it("uses the credentials in a URL, and neither prints nor stores them", async () => {
    const { url: directory, second } = createRemote();
    spawnSync("git", ["update-server-info"], { cwd: directory });
    const createAuthenticatedRoute = (name) => (request, response) =>
      request.headers.authorization === `Basic ${btoa("me:hush/hush")}`
        ? response.end(fs.readFileSync(`${directory}/.git/${name}`))
        : response.writeHead(401, { "www-authenticate": "Basic" }).end();
    const names = Object.keys(snapshotDirectory(`${directory}/.git`));
    const { url } = await startHttpServer(
      Object.fromEntries(names.map((name) => [`/r.git/${name}`, createAuthenticatedRoute(name)])),
    );
    const machine = await createMachine({}, { no_proxy: "127.0.0.1" });
    writeFiles(machine.home, { ".gitconfig": "[credential]\nhelper = store\n" });
    const createStep = (login) => ({ git: { url: `${url.replace("//", `//${login}@`)}/r.git`, target: "clone" } });
    const error = await machine.fail(createStep("me:hush-wrong"));
    assert.match(error.message, /cannot read the repository/);
    const { events } = await machine.install(createStep("me:hush%2Fhush"));
    assert.equal(runGit(machine.path("clone"), "rev-parse", "HEAD"), second);
    assert.doesNotMatch(JSON.stringify([error, events, machine.tree(), machine.stored()]), /hush/);

    writeFiles(machine.home, { ".git-credentials": url.replace("//", "//me:hush%2Fhush@") });
    await machine.install({ git: { ...createStep("me").git, target: "with-a-helper" } });
  });
});
