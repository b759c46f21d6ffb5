// fixtures/machine.tar.gz is a home directory in which release 3b205d5 installed, locked, bundled, built, registered
// and was then killed. make-fixtures.js generated it and lists each command. Never regenerate it with a later release.
import assert from "node:assert/strict";
import fs from "node:fs";
import {
  assertUpToDate,
  resolveInRoot,
  existsInHome,
  ORIGIN,
  readHomeFile,
  restoreMachine,
  runProgram,
  runFitout,
  tryFitout,
} from "./machine.js";

const SCRIPT_LOG = "script\nunnamed\ninstall formula\nfinished\n";

describe("state stored by release 3b205d5", () => {
  let machine;
  beforeEach(async () => (machine = await restoreMachine("machine.tar.gz")));
  afterEach(() => machine.close());

  it("recovers the killed session: keeps the finished task, and restores the user's directory", async () => {
    assert.ok(existsInHome("half/file-0"));
    await runFitout("recover");
    assert.deepEqual(fs.readdirSync(resolveInRoot("home/half")), ["notes"]);
    assert.equal(readHomeFile("half/notes"), "my half\n");
    const manifest = JSON.parse(readHomeFile("killed/fitout.json"));
    fs.writeFileSync(
      resolveInRoot("home/killed/fitout.json"),
      JSON.stringify({ ...manifest, tasks: manifest.tasks.slice(0, 1) }),
    );
    await runFitout("install", "killed", "--yes");
    assert.equal(readHomeFile("ran"), SCRIPT_LOG);
  });

  it("runs no archive, link or script again, detects drift, and restores the originals", async () => {
    await assertUpToDate("files", "--locked");
    await runFitout("verify", "files");
    fs.rmSync(resolveInRoot("home/tar/file-59"));
    const drift = await tryFitout("verify", "files");
    assert.equal(drift.status, 1);
    assert.match(drift.output, /tar\/file-59/);

    await runFitout("uninstall", "files");
    assert.deepEqual(
      [fs.readdirSync(resolveInRoot("home/tar")), fs.readdirSync(resolveInRoot("home/zip"))],
      [["file-1"], ["notes"]],
    );
    assert.deepEqual(["tar/file-1", "zip/notes", "link"].map(readHomeFile), ["my tar\n", "my zip\n", "my link\n"]);
    assert.equal(fs.lstatSync(resolveInRoot("home/link")).mode & 0o777, 0o640);
    assert.equal(readHomeFile("ran"), `${SCRIPT_LOG}undone\n`);
    assert.deepEqual(machine.requests, []);
  });

  it("runs no npm, npm-g, pip or gem task again, and removes their packages", async () => {
    // The fixture contains the package but no Python, so the virtual environment is recreated.
    const [made] = fs.readdirSync(resolveInRoot("home/venv/lib"));
    const current = (
      await runProgram("python3", "-c", "import sys; print('python%d.%d' % sys.version_info[:2])")
    ).stdout.trim();
    fs.renameSync(resolveInRoot("home/venv/lib", made), resolveInRoot("home/venv/lib", current));
    assert.equal(
      (await runProgram("python3", "-m", "venv", "--without-pip", "--system-site-packages", "venv")).status,
      0,
    );
    const installed = [
      "project/node_modules/tiny",
      ".local/bin/tiny",
      "venv/bin/snake",
      ".local/share/gem/ruby/3.1.0/bin/ruby_stone",
    ];
    assert.deepEqual(installed.filter(existsInHome), installed);
    await assertUpToDate("languages");
    await runFitout("verify", "languages");
    await runFitout("uninstall", "languages");
    assert.deepEqual(installed.filter(existsInHome), []);
    assert.deepEqual(JSON.parse(readHomeFile("project/package.json")), { name: "mine" });
  });

  it("runs no apt or brew task again, and still checks their packages", async () => {
    await assertUpToDate("system");
    await runFitout("verify", "system");
    fs.rmdirSync(resolveInRoot("brew/opt/formula"));
    assert.equal((await tryFitout("verify", "system")).status, 1);
    await runFitout("uninstall", "system");
    assert.equal(readHomeFile("ran"), SCRIPT_LOG);
  });

  it("installs from the download cache alone, and verifies a download against the lockfile", async () => {
    await runFitout("install", "files", "--yes", "--force", "--locked", "--offline");
    assert.deepEqual(machine.requests, []);
    await runFitout("cache", "clear");
    fs.copyFileSync(resolveInRoot("served/tiny.tgz"), resolveInRoot("served/tool.tar.gz"));
    const changed = await tryFitout("install", "files", "--yes", "--force", "--locked");
    assert.equal(changed.status, 1);
    assert.match(changed.output, /ECHECKSUM/);
  });

  it("installs from a bundle's contents without the cache or the network", async () => {
    await runFitout("cache", "clear");
    await runFitout("install", "bundle/fitout-bundle.json", "--yes");
    assert.equal(readHomeFile("from-bundle/file-59"), "59\n");
    assert.deepEqual(machine.requests, []);
  });

  it("verifies and removes an installed package, and reinstalls its package file", async () => {
    await assertUpToDate("greeter.package", "--prefix", resolveInRoot("home/apps"));
    await runFitout("verify", "greeter");
    await runFitout("uninstall", "greeter");
    assert.equal(existsInHome("apps/bin/greeter"), false);
    await runFitout("install", "greeter.package", "--yes", "--prefix", resolveInRoot("home/apps"));
    assert.equal(readHomeFile("apps/bin/greeter"), "echo hello\n");
  });

  it("loads and removes the extension, and lists the registered program", async () => {
    assert.match(await runFitout("plugin", "list"), /hello.*1\.0\.0/);
    assert.match(await runFitout("managers"), /hello/);
    await runFitout("plugin", "remove", "hello");
    assert.doesNotMatch(await runFitout("managers"), /hello/);
    const programs = await runFitout("register", "--list", "--json");
    for (const fact of ['"editor"', '"2.5"', `"${ORIGIN}/editor.xml"`]) assert.ok(programs.includes(fact), programs);
  });
});
