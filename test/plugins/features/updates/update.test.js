import assert from "node:assert/strict";
import fs from "node:fs";
import { projectRoot } from "../../../support/files.js";
import { serveFtp } from "../../../support/ftp.js";
import { requirePty, runOnScreen } from "../../../support/screen.js";
import { startHttpServer } from "../../../support/server.js";
import { requireTools, waitFor } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";
import {
  computeDigest,
  renderMessage,
  renderMove,
  renderPackage,
  listRegisteredPrograms,
  renderRelease,
  renderRepository,
  runSuccessfully,
  listRegisteredVersions,
} from "./support.js";

const SOURCE = "the sources";
const renderSourceRelease = (version, ...extraXml) =>
  renderRelease(version, ...extraXml, renderPackage("SRC", SOURCE, "app.tgz"));

/** Creates a workspace in which app 1.0 is registered with a repository that contains `entries`. */
async function setUpRepository(...entries) {
  const workspace = createWorkspace();
  const server = await startHttpServer({ "/app.xml": renderRepository(...entries), "/app.tgz": SOURCE });
  await runSuccessfully(workspace, "register", "-u", `${server.url}/app.xml`, "-v", "1.0", "app");
  return { workspace, server };
}

describe("fitout update", () => {
  it("lists newer releases with their notes, shows a message once, and downloads nothing with --check", async () => {
    const { workspace, server } = await setUpRepository(
      renderSourceRelease("0.9", "<short>Old</short>"),
      renderSourceRelease("1.1", "<date>2024-01-02</date><short>Faster</short><long>Twice\nas fast</long>"),
      renderSourceRelease("2.0", "<keyword>UNSTABLE</keyword>"),
      renderMessage(1, "Testers wanted"),
      '<update type="message"><id>2</id><short>Not for you</short><valid type="version" to="1.0"/></update>',
    );
    const releases =
      "app 1.0: 1.1 is available\n  2.0 is held back: it is unstable (see --unstable)\n  1.1 (2024-01-02): Faster\n    Twice\n    as fast\n";
    assert.equal(
      (await runSuccessfully(workspace, "update", "--check")).stdout,
      `${releases}  Message: Testers wanted\n`,
    );
    assert.equal((await runSuccessfully(workspace, "update", "--check")).stdout, releases);
    const [program] = (await runSuccessfully(workspace, "update", "app", "--check", "--unstable", "--json")).json
      .programs;
    assert.deepEqual([program.update, program.messages], ["2.0", []]);
    assert.ok(server.requests.every(({ url }) => url === "/app.xml"));
  });

  it("fetches all repositories concurrently, and continues if one is unreachable or malformed", async () => {
    const workspace = createWorkspace();
    const pendingResponses = [];
    // The server responds only after it has received both requests.
    const respondWhenBothPending = (request, response) =>
      pendingResponses.push(response) === 2 &&
      pendingResponses.forEach((pendingResponse) => pendingResponse.end(renderRepository(renderSourceRelease("2"))));
    const server = await startHttpServer({
      "/a": respondWhenBothPending,
      "/b": respondWhenBothPending,
      "/garbled": "<luau-repository><",
    });
    for (const id of ["a", "b", "dead", "garbled"])
      await runSuccessfully(workspace, "register", "-u", `${server.url}/${id}?token=secret`, "-v", "1", id);
    const { status, stdout, stderr } = await workspace.fitout("update", "--check");
    assert.equal(status, 1);
    assert.match(stdout, /a 1: 2 is available.*b 1: 2 is available.*dead 1: its repository could not be read/s);
    assert.match(stderr, /dead.*404.*garbled.*not well-formed/s);
    assert.doesNotMatch(stdout + stderr, /secret/);
  });

  it("reports the line of an unescaped ampersand, and refers the user to the maintainers", async () => {
    const { workspace, server } = await setUpRepository();
    server.routes["/app.xml"] = renderRepository(
      "<!-- a & b -->",
      renderMessage(1, "&amp;"),
      renderMove("new?a=1&b=2"),
      renderMessage(2, "c"),
    );
    const { stderr } = await workspace.fitout("update", "--check");
    assert.match(stderr, /unescaped "&".*app\.xml:4\n.*Report this to the program's maintainers/s);
  });

  it("reports which condition holds a release back", async () => {
    const { workspace, server } = await setUpRepository();
    server.routes["/app.xml"] = renderRepository(renderRelease("3", '<valid type="version" from="2" to="2.5"/>'));
    const { stdout } = await runSuccessfully(workspace, "update", "--check");
    assert.match(
      stdout,
      /3 is held back: it is only for an installed release whose version is 2 or later and before 2.5/,
    );
  });

  it("never requests the URLs in a DOCTYPE", async () => {
    const { workspace, server } = await setUpRepository();
    const subset = `<!ENTITY e SYSTEM "${server.url}/entity"><!ENTITY % p SYSTEM "${server.url}/parameter">%p;`;
    server.routes["/app.xml"] =
      `<!DOCTYPE luau-repository SYSTEM "${server.url}/luau.dtd" [${subset}]>${renderRepository(renderMessage(1, "&e;"))}`;
    assert.match((await runSuccessfully(workspace, "update", "--check")).stdout, /Message: &e;/);
    assert.deepEqual(
      server.requests.map(({ url }) => url),
      ["/app.xml"],
    );
  });

  it("does not print a repository's control characters to the terminal", async () => {
    const { workspace } = await setUpRepository(renderMessage(1, "a&#x9b;31mb"));
    assert.match((await runSuccessfully(workspace, "update", "--check")).stdout, /Message: a[^\x9b]*b\n/);
  });

  it("downloads a source or executable package without running it or recording it as installed", async () => {
    const { workspace, server } = await setUpRepository();
    const script = `#!/bin/sh\ntouch ${workspace.path("ran")}`;
    Object.assign(server.routes, {
      "/app.xml": renderRepository(renderRelease("1.1", renderPackage("EXEC", script, "..%2F..%2Fsetup.sh"))),
      "/..%2F..%2Fsetup.sh": script,
    });
    const [{ status, file }] = (await runSuccessfully(workspace, "update", "--yes", "--json")).json.programs;
    assert.deepEqual(
      [status, fs.readFileSync(file, "utf8"), fs.statSync(file).mode & 0o111],
      ["downloaded", script, 0],
    );
    assert.ok(file.startsWith(`${workspace.env.XDG_CACHE_HOME}/fitout/releases/app-1.1/`));
    assert.ok(!workspace.exists("ran"));
    assert.deepEqual(await listRegisteredVersions(workspace), ["app 1.0"]);
  });

  it("rejects a package from a plain http repository in non-interactive mode", async () => {
    const sha256 = computeDigest("sha256", SOURCE);
    const { workspace, server } = await setUpRepository();
    for (const entry of [
      renderSourceRelease("1.1"),
      renderRelease("1.1", `<package type="SRC" sha256="${sha256}">app.tgz</package>`),
    ]) {
      server.routes["/app.xml"] = renderRepository(entry);
      const { status, json } = await workspace.fitout("update", "--json");
      assert.deepEqual([status, json.programs[0].errors[0].code], [1, "EUNAUTHENTICATED"]);
    }
    assert.ok(server.requests.every(({ url }) => url === "/app.xml"));
  });

  it("uses a plain http mirror of an authenticated repository only with a sha256", async () => {
    const server = await startHttpServer({ "/app.tgz": SOURCE });
    const mirror = `${server.url}/app.tgz`;
    const workspace = createWorkspace({ "app.tgz": SOURCE });
    await runSuccessfully(workspace, "register", "-u", workspace.path("app.xml"), "-v", "1.0", "app");
    async function updateFrom(entry) {
      workspace.write({ "app.xml": renderRepository(renderRelease("1.1", entry)) });
      const [{ status, errors }] = (await workspace.fitout("update", "--json")).json.programs;
      return [status ?? errors[0].code, server.requests.length];
    }
    assert.deepEqual(await updateFrom(renderPackage("SRC", SOURCE, mirror)), ["EUNAUTHENTICATED", 0]);
    assert.deepEqual(await updateFrom(renderPackage("SRC", SOURCE, mirror, "app.tgz")), ["downloaded", 0]);
    const withSha256 = `<package type="SRC" sha256="${computeDigest("sha256", SOURCE)}">${mirror}</package>`;
    assert.deepEqual(await updateFrom(withSha256), ["downloaded", 1]);
  });

  it("tries every mirror, and reports the error for each", async () => {
    const { workspace, server } = await setUpRepository();
    const wrongSha = `<package type="SRC" md5="${computeDigest("md5", SOURCE)}" sha256="${computeDigest("sha256", "other")}">app.tgz</package>`;
    Object.assign(server.routes, {
      "/app.xml": renderRepository(
        renderRelease("1.1", renderPackage("SRC", SOURCE, "gone", "short", "long", "altered"), wrongSha),
      ),
      "/short": SOURCE.slice(1),
      "/long": SOURCE.repeat(2),
      "/altered": SOURCE.toUpperCase(),
    });
    const { status, json } = await workspace.fitout("update", "--yes", "--json");
    assert.deepEqual([status, json.ok, json.programs[0].file], [1, false, undefined]);
    const reasons = json.programs[0].errors[0].errors.map(({ message, details }) => `${message} ${details}`).join("\n");
    for (const reason of [
      /gone.*404|404.*gone/,
      /short.*size: expected 11, got 10/,
      /long/,
      /altered.*md5: expected/,
      /app\.tgz/,
    ])
      assert.match(reasons, reason);
  });

  it("follows a move only with consent, and only to a repository", async () => {
    const { workspace, server } = await setUpRepository(renderMove("new.xml"));
    const getRegisteredPath = async () => (await listRegisteredPrograms(workspace))[0].url.slice(server.url.length);
    for (const args of [[], ["--check", "--yes"]])
      assert.match((await runSuccessfully(workspace, "update", ...args)).stdout, /has moved to .*new\.xml/);
    assert.ok(server.requests.every(({ url }) => url === "/app.xml"));
    assert.match((await workspace.fitout("update", "--yes")).stderr, /old URL is kept/);
    assert.equal(await getRegisteredPath(), "/app.xml");

    server.routes["/new.xml"] = renderRepository(renderMove("new.xml"), renderSourceRelease("1.1"));
    assert.match((await runSuccessfully(workspace, "update", "--yes")).stdout, /Downloaded app 1\.1/);
    assert.equal(await getRegisteredPath(), "/new.xml");
    server.routes["/new.xml"] = renderRepository(renderMove("app.xml"));
    await runSuccessfully(workspace, "update", "--yes");
    assert.equal(await getRegisteredPath(), "/app.xml");
  });

  it("prompts the user about the move and the update separately", async function () {
    requirePty(this);
    const { workspace, server } = await setUpRepository(renderMove("new.xml"), renderSourceRelease("1.1"));
    const screen = runOnScreen(workspace, ["update"]);
    await screen.sees(/new\.xml from now on\?/);
    screen.type("n\r");
    await screen.sees(/Get app 1\.1\?/);
    screen.type("y\r");
    assert.match((await screen.finished()).text, /Downloaded app 1\.1/);
    assert.equal((await listRegisteredPrograms(workspace))[0].url, `${server.url}/app.xml`);
  });

  it("rejects a login page in place of a package without a digest, and warns about the missing digest", async () => {
    const { workspace, server } = await setUpRepository(
      renderRelease("1.1", '<package type="SRC">login</package><package type="SRC">app.tgz</package>'),
    );
    server.routes["/login"] = (request, response) =>
      response.writeHead(200, { "content-type": "text/html" }).end("<!DOCTYPE html><html>Log in</html>");
    const { json, stderr } = await runSuccessfully(workspace, "update", "--yes", "--json");
    assert.equal(fs.readFileSync(json.programs[0].file, "utf8"), SOURCE);
    assert.match(stderr, /app\.tgz has no digest/);
  });

  it("downloads a registered but uninstalled program only when its id is specified", async () => {
    const { workspace, server } = await setUpRepository(renderSourceRelease("1.0"));
    await runSuccessfully(workspace, "register", "-u", `${server.url}/app.xml`, "watched");
    assert.match((await runSuccessfully(workspace, "update")).stdout, /run "fitout update watched"/);
    assert.match((await runSuccessfully(workspace, "update", "--yes", "watched")).stdout, /Downloaded watched 1\.0/);
    const { status, stderr } = await workspace.fitout("update", "wached");
    assert.equal(status, 2);
    assert.match(stderr, /Did you mean "watched"/);
  });

  it("stops at Ctrl-C without trying the next mirror", async () => {
    const { workspace, server } = await setUpRepository(
      renderRelease("1.1", renderPackage("SRC", SOURCE, "slow", "slower")),
    );
    server.routes["/slow"] = server.routes["/slower"] = () => {};
    const run = workspace.start(["update", "--yes"]);
    await waitFor(() => server.requests.length === 2);
    run.child.kill("SIGINT");
    assert.deepEqual([(await run.finished).status, server.requests.length], [130, 2]);
    assert.deepEqual(
      fs.readdirSync(`${workspace.env.XDG_CACHE_HOME}/fitout`).filter((name) => name.startsWith("scratch")),
      [],
    );
  });

  it("reads a repository and its packages over ftp, and does not expose the password", async function () {
    requireTools(this, "curl");
    const workspace = createWorkspace();
    const files = {
      "app.xml": renderRepository(renderRelease("1.1", renderPackage("SRC", SOURCE, "gone", "long", "app[1].tgz"))),
      long: SOURCE.repeat(2),
      "app[1].tgz": SOURCE,
    };
    const { url } = await serveFtp(files, { password: "secret" });
    await runSuccessfully(
      workspace,
      "register",
      "-u",
      `${url.replace("//", "//user:secret@")}/app.xml`,
      "-v",
      "1.0",
      "app",
    );
    const { json, stdout, stderr } = await runSuccessfully(workspace, "update", "--yes", "--json");
    assert.equal(fs.readFileSync(json.programs[0].file, "utf8"), SOURCE);
    assert.doesNotMatch(stdout + stderr, /secret/);
  });

  it("works with a list of plugins that lacks the managers", async () => {
    const { workspace } = await setUpRepository(renderSourceRelease("1.1", renderPackage("DEB", "none", "app.deb")));
    const all = JSON.parse(fs.readFileSync(`${projectRoot}/config.json`, "utf8"));
    workspace.write({ "few.json": all.filter((name) => !/managers\/(apt|yum|autopackage)$/.test(name)) });
    assert.match(
      (await runSuccessfully(workspace, "update", "--yes", "--config", "few.json")).stdout,
      /Downloaded app 1\.1/,
    );
  });

  it("rejects a repository file above the size limit", async () => {
    const { workspace } = await setUpRepository(renderMessage(1, "long".repeat(10_000)));
    const { status, stderr } = await workspace.start(["update"], { env: { FITOUT_MAX_MANIFEST_BYTES: "20000" } })
      .finished;
    assert.equal(status, 1);
    assert.match(stderr, /app\.xml.*(20000|20 ?kB)/i);
  });
});

describe("fitout repository check", () => {
  it("finds unreachable URLs, wrong digests and skipped entries, also when the cache has the file", async () => {
    const good = `<package type="SRC" sha256="${computeDigest("sha256", SOURCE)}">app.tgz</package>`;
    const { workspace, server } = await setUpRepository(renderRelease("1.1", good));
    await runSuccessfully(workspace, "update", "--yes");
    assert.equal(
      (await runSuccessfully(workspace, "repository", "check", `${server.url}/app.xml`)).stdout,
      "Checked 1 URL: no problems.\n",
    );

    delete server.routes["/app.tgz"];
    workspace.write({
      "altered.tgz": SOURCE.toUpperCase(),
      "app.xml": renderRepository(
        renderRelease("1.1", good.replace("app.tgz", `${server.url}/app.tgz`)),
        renderRelease("1.2", renderPackage("SRC", SOURCE, "altered.tgz")),
        "<software/>",
        renderMove("nowhere.xml"),
      ),
    });
    const { status, json } = await workspace.fitout("repository", "check", "app.xml", "--json");
    assert.equal(status, 1);
    assert.match(
      json.problems.map(({ line, text }) => `${line} ${text}`).join("\n"),
      /^2 1\.1: .*404.*\n3 1\.2: .*md5: expected.*\n4 skipped a release.*\n5 move: .*does not exist$/,
    );
    assert.deepEqual(json.advice, [{ line: 3, text: "1.2: the package has no sha256" }]);
  });
});
