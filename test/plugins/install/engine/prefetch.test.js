import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import fs from "node:fs";
import fc from "fast-check";
import { createEngine } from "../../../support/engine.js";
import { snapshotDirectory, createTarball } from "../../../support/files.js";
import { createGitRepository } from "../../../support/npm.js";
import { startHttpServer } from "../../../support/server.js";
import { requireCondition, waitFor } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";

const createArchiveStep = (url, target, extraFields) => ({ "tar.gz": { url, target, ...extraFields } });
const listRequestedUrls = ({ requests }) => [...new Set(requests.map(({ url }) => url))].sort();
const createCloneTask = () => ({
  install: { git: { url: `file://${createGitRepository({ a: "" }).folder}`, target: "~/clone" } },
});

/** Creates a workspace whose `sync` command runs `code`, to simulate a slow disk. */
function createWorkspaceWithSync(test, code) {
  requireCondition(test, process.platform === "linux", "Linux");
  const workspace = createWorkspace({ "bin/sync": `#!/bin/sh\n${code}\n` });
  fs.chmodSync(workspace.path("bin/sync"), 0o755);
  workspace.env.PATH = `${workspace.path("bin")}:${workspace.env.PATH}`;
  return workspace;
}

describe("prefetching", () => {
  it("downloads later archives concurrently while an earlier step runs, but changes nothing before their steps start", async () => {
    const { install, write, read } = await createEngine();
    const pendingResponses = [];
    const holdResponse = (_, response) => pendingResponses.push(response);
    const server = await startHttpServer({ "/1": holdResponse, "/2": holdResponse, "/3": holdResponse });
    const waitStep = { bash: "until test -e go; do sleep 0.02; done; ls -A ~ > listed" };
    const archive = createTarball({ f: "x" });
    const sha256 = createHash("sha256").update(archive).digest("hex");
    const archives = [1, 2, 3].map((n) => [n, n === 1 ? archive : createTarball({ f: `${n}` })]);
    const installation = install([
      { install: waitStep },
      ...archives.map(([n, bytes]) => ({
        install: createArchiveStep(`${server.url}/${n}`, `~/${n}`, {
          sha256: n === 1 ? sha256 : createHash("sha256").update(bytes).digest("hex"),
        }),
      })),
    ]);
    await waitFor(() => pendingResponses.length === 3);
    for (const response of pendingResponses) response.end(archives[Number(response.req.url.slice(1)) - 1][1]);
    write({ go: "" });
    await installation;
    assert.deepEqual([read("listed"), read("~/3/f"), server.requests.length], ["", "3", 3]);
  });

  it("continues downloading while an earlier task waits for a disk sync", async function () {
    const workspace = createWorkspaceWithSync(this, "touch ~/flushing; until test -e ~/fetched; do sleep 0.02; done");
    const server = await startHttpServer({
      async "/moved"(_, response) {
        await waitFor(() => workspace.exists("~/flushing"));
        response.writeHead(302, { location: "/archive" }).end();
      },
      "/archive"(_, response) {
        fs.writeFileSync(workspace.path("~/fetched"), "");
        response.end(createTarball({ f: "x" }));
      },
    });
    const tasks = [createCloneTask(), { install: createArchiveStep(`${server.url}/moved`, "~/tool") }];
    workspace.write({ "fitout.json": { name: "demo", tasks } });
    const { status, stderr } = await workspace.fitout("install");
    assert.deepEqual([status, workspace.read("~/tool/f")], [0, "x"], stderr);
  });

  for (const flags of [[], ["--atomic"]]) {
    it(`rolls back a task whose disk sync is interrupted, with [${flags}]`, async function () {
      // ShdPnd is the hexadecimal mask of pending signals, in which SIGINT is 0x2.
      const waitForDelivery = "while grep -q '^ShdPnd:.*[2367abef]$' /proc/$PPID/status; do sleep 0.02; done";
      const workspace = createWorkspaceWithSync(this, `kill -INT $PPID; ${waitForDelivery}; kill -INT $$`);
      workspace.write({ "fitout.json": { name: "demo", tasks: [createCloneTask()] } });
      const { status } = await workspace.fitout("install", ...flags);
      assert.deepEqual([status, workspace.exists("~/clone")], [130, false]);
    });
  }

  it("downloads only for the branch that would be chosen, and only for pending tasks", async () => {
    const { install } = await createEngine();
    const server = await startHttpServer({ "/chosen": createTarball({ f: "" }) });
    const createDownloadStep = (name) => createArchiveStep(`${server.url}/${name}`, `~/${name}`);
    await install([
      { install: { install: createDownloadStep("chosen"), ...createDownloadStep("fallback") } },
      { install: { install: [createDownloadStep("blocked"), { absent: 1 }], bash: "true" } },
      { optional: true, ignore: true, install: createDownloadStep("unticked") },
      { unless: "true", install: createDownloadStep("done") },
    ]);
    assert.deepEqual(listRequestedUrls(server), ["/chosen"]);
  });

  it("downloads nothing before the pre-install script has succeeded", async () => {
    const { attempt } = await createEngine();
    const server = await startHttpServer();
    const { error } = await attempt({
      preInstallScript: "sleep 0.2; false",
      tasks: [{ install: createArchiveStep(`${server.url}/a`, "a") }],
    });
    assert.deepEqual([error.task, listRequestedUrls(server)], ["pre-install script", []]);
  });

  it("retries a failed prefetch when its step starts, without reporting the failure", async () => {
    const { install, read, exists, write } = await createEngine();
    const archive = createTarball({ f: "x" });
    const server = await startHttpServer({
      "/a": (_, response) =>
        exists("published") ? response.end(archive) : (write({ refused: "" }), response.writeHead(404).end()),
    });
    const publishArchive = { bash: "until test -e refused; do sleep 0.02; done; touch published" };
    const { messages } = await install([
      { install: publishArchive },
      { install: createArchiveStep(`${server.url}/a`, "a") },
    ]);
    assert.deepEqual([read("a/f"), messages], ["x", ""]);
  });

  it("aborts running downloads when a task fails, and removes their temporary files", async () => {
    const { attempt, home, state, write } = await createEngine();
    let closed = false;
    const server = await startHttpServer({
      "/a": (request) => (request.socket.on("close", () => (closed = true)), write({ asked: "" })),
    });
    const { error } = await attempt([
      { install: { bash: "until test -e asked; do sleep 0.02; done; false" } },
      { install: createArchiveStep(`${server.url}/a`, "~/a") },
    ]);
    await waitFor(() => closed);
    assert.deepEqual([error.code, snapshotDirectory(home), snapshotDirectory(`${state}/work`)], ["EEXIT", {}, {}]);
  });

  it("repeats a download that started while a script was running", async () => {
    const { install, exists, read, write } = await createEngine();
    const server = await startHttpServer({
      async "/first"(_, response) {
        await waitFor(() => exists("running"));
        response.end(createTarball({ f: "" }));
      },
      "/second"(_, response) {
        response.end(createTarball({ f: exists("published") ? "new" : "old" }));
        write({ asked: "" });
      },
    });
    const publishArchive = { bash: "touch running; until test -e asked; do sleep 0.02; done; touch published" };
    const fetches = ["first", "second"].map((name) => ({
      install: createArchiveStep(`${server.url}/${name}`, `~/${name}`),
    }));
    await install([{ install: publishArchive }, ...fetches], { jobs: 1 });
    assert.equal(read("~/second/f"), "new");
  });

  for (const [description, condition, expectedRunCount] of [
    ["yes", () => true, 1],
    ["no", async () => false, 2],
    ["an error", () => assert.fail("it cannot tell"), 2],
  ]) {
    it(`prepares ${expectedRunCount === 1 ? "once" : "again"} when the context.assume condition yields ${description}`, async () => {
      let count = 0;
      const counter = {
        name: "counter",
        prepare: (_, context) => (context.assume(condition), ++count),
        execute: async (_, context) => void (await context.files.write("count", `${context.prepared}`)),
      };
      const waiter = { name: "waiter", execute: async () => void (await waitFor(() => count > 0)) };
      const { install, read } = await createEngine({ managers: [counter, waiter] });
      const tasks = [{ install: { waiter: 1 } }, { install: { counter: 1 } }];
      await install(tasks);
      assert.equal(read("count"), `${expectedRunCount}`);
      assert.equal((await install(tasks)).changed, false);
    });
  }

  it("caches a context.once result across steps until one of them runs a command", async () => {
    let count = 0;
    const results = [];
    const execute = async (_, context) => void results.push(await context.once("count", async () => ++count));
    const { install } = await createEngine({ managers: [{ name: "asker", execute }] });
    await install([{ install: [{ asker: 1 }, { asker: 2 }, { bash: "true" }, { asker: 3 }] }]);
    assert.deepEqual(results, [1, 1, 2]);
  });

  it("prepares again if a script changed and restored the source while the hook read it", async () => {
    const copier = {
      name: "copier",
      async prepare(source, context) {
        context.dependOn(source);
        engine.write({ noted: "" });
        await waitFor(() => engine.exists("changed"));
        const text = engine.read(source);
        engine.write({ taken: "" });
        return text;
      },
      execute: async (_, context) => void (await context.files.write("copy", context.prepared)),
    };
    const engine = await createEngine({ files: { source: "final" }, managers: [copier] });
    const bash = `until test -e noted; do sleep 0.02; done; printf passing > source; touch changed
      until test -e taken; do sleep 0.02; done; printf final > source`;
    await engine.install([{ install: { bash } }, { install: { copier: "source" } }]);
    assert.equal(engine.read("copy"), "final");
  });

  it("produces the same result as a serial run, even when steps overwrite each other's sources", async () => {
    const files = Object.fromEntries(
      [0, 1, 2].map((n) => [`v${n}.tgz`, createTarball({ "d/same": `${n}`, [`d/only${n}`]: "" })]),
    );
    const engine = await createEngine({ files });
    const createFileHandler = (name) => (_, response) =>
      engine.exists(`~/${name}`)
        ? response.end(fs.readFileSync(engine.path(`~/${name}`)))
        : response.writeHead(404).end();
    const server = await startHttpServer({
      "/x.tgz": createFileHandler("x.tgz"),
      "/y.tgz": createFileHandler("y.tgz"),
    });

    const source = fc.constantFrom("x.tgz", "x.tgz", "y.tgz");
    const unpack = fc
      .tuple(source, fc.boolean(), fc.constantFrom("~/p", "~/p/d", "~/q"), fc.constantFrom("d", undefined))
      .map(([name, local, target, dir]) => ({
        "tar.gz": { ...(local ? { source: `~/${name}` } : { url: `${server.url}/${name}` }), target, dir },
      }));
    const script = fc.oneof(
      fc.tuple(fc.nat(2), source).map(([n, name]) => `cp v${n}.tgz ~/${name}`),
      fc.constantFrom("rm -f ~/x.tgz", "rm -rf ~/p", "ls -R ~ >> ~/listing"),
    );
    const steps = fc.array(
      fc.oneof(
        unpack,
        unpack,
        script.map((bash) => ({ bash })),
      ),
      { minLength: 1, maxLength: 3 },
    );
    const task = fc
      .tuple(steps, unpack)
      .map(([first, second]) => ({ install: { install: first, ...second, write: { "~/fallback": "" } } }));

    async function getOutcome(tasks, jobs) {
      for (const directory of [engine.home, engine.state, `${engine.root}/cache`])
        fs.rmSync(directory, { recursive: true, force: true });
      engine.write({ "../home/x.tgz": files["v0.tgz"] });
      const { statuses, ofType } = await engine.install(tasks, { jobs });
      return {
        statuses,
        fallbacks: ofType("fallback").map(({ index, from }) => [index, from]),
        tree: snapshotDirectory(engine.home),
      };
    }
    const property = fc.asyncProperty(fc.array(task, { minLength: 2, maxLength: 4 }), async (tasks) => {
      assert.deepEqual(await getOutcome(tasks, 4), await getOutcome(tasks, 0));
    });
    await fc.assert(property, { seed: 2_718, numRuns: 30 });
  });
});
