import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { hash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import {
  createDownloadHost,
  respondInSequence,
  createFileRoute,
  sha256,
  respondWithStatus,
} from "../../../support/fetching.js";
import { projectRoot, snapshotDirectory, createTempDirectory, writeFiles } from "../../../support/files.js";
import { startHttpServer } from "../../../support/server.js";
import { waitFor } from "../../../support/tools.js";
import { startProcess } from "../../../support/workspace.js";

const BODY = randomBytes(300_000);
const readContent = (download) => fs.readFileSync(download.path);

async function createFixture(route = createFileRoute(BODY)) {
  const server = await startHttpServer({ "/file": route });
  return { server, url: `${server.url}/file`, ...(await createDownloadHost()) };
}

/** Downloads `request` in a child process that never closes its host, and prints the checksum. */
function fetchInChildProcess(home, request) {
  const code = `require("./dist/index.cjs")
    .createHost({ config: ["fitout/plugins/c9", "fitout/plugins/downloads"] })
    .then((host) => host.services.downloads.fetch(${JSON.stringify(request)}))
    .then((download) => console.log(download.sha256))`;
  return startProcess(process.execPath, ["-e", code], {
    cwd: projectRoot,
    env: { HOME: home, FITOUT_DOWNLOAD_TIMEOUT: 999 },
  });
}

describe("the download cache", () => {
  it("serves a request with a checksum without contacting the server", async () => {
    const { downloads, url, server } = await createFixture();
    await downloads.fetch({ url });
    assert.deepEqual(readContent(await downloads.fetch({ url: `${url}-moved`, sha256: sha256(BODY) })), BODY);
    assert.equal(server.requests.length, 1);
  });

  it("detects a corrupt file and downloads it again", async () => {
    for (const checksum of [undefined, sha256(BODY)]) {
      const { downloads, url } = await createFixture();
      fs.writeFileSync((await downloads.fetch({ url })).path, Buffer.alloc(BODY.length));
      await assert.rejects(downloads.fetch({ url, sha256: checksum }, { offline: true }), { code: "EOFFLINE" });
      assert.deepEqual(readContent(await downloads.fetch({ url, sha256: checksum })), BODY);
    }
  });

  it("tolerates corrupt URL metadata", async () => {
    const { downloads, url, cached } = await createFixture();
    await downloads.fetch({ url });
    for (const text of ["{", "null", JSON.stringify({ sha256: sha256(BODY), etag: "a\nb" })]) {
      fs.writeFileSync(cached("urls")[0], text);
      assert.deepEqual(readContent(await downloads.fetch({ url })), BODY);
    }
  });

  it("revalidates a URL without a checksum on every fetch", async () => {
    const { downloads, url, server } = await createFixture();
    await downloads.fetch({ url });
    const onProgress = () => assert.fail("nothing should be transferred");
    assert.deepEqual(readContent(await downloads.fetch({ url }, { onProgress })), BODY);
    server.routes["/file"] = createFileRoute(Buffer.from("newer"));
    assert.equal(readContent(await downloads.fetch({ url })).toString(), "newer");
    server.routes["/file"] = respondWithStatus(404);
    await assert.rejects(downloads.fetch({ url }), /404/);
  });

  it("revalidates by Last-Modified without an ETag, unless the date is older or within a second of the response", async () => {
    const createDatedRoute = (content, time) => (_request, response) =>
      response
        .setHeader("last-modified", new Date(time).toUTCString())
        .setHeader("date", new Date(9000).toUTCString())
        .end(content);
    const responses = [
      createDatedRoute("a", 5000),
      createDatedRoute("-", 5000),
      createDatedRoute("b", 1000),
      createDatedRoute("c", 9000),
      createDatedRoute("d", 9000),
    ];
    const { downloads, url } = await createFixture(respondInSequence(...responses));
    for (const expected of "aabcd") assert.equal(readContent(await downloads.fetch({ url })).toString(), expected);
  });

  it("does not revalidate a body of unknown length, which may be truncated", async () => {
    const sendUnframedBody = (request) => request.socket.end('HTTP/1.0 200 OK\r\nETag: "1"\r\n\r\nhalf');
    const { downloads, url, server } = await createFixture(sendUnframedBody);
    await downloads.fetch({ url });
    await downloads.fetch({ url });
    assert.equal(server.requests[1].headers["if-none-match"], undefined);
  });

  it("is the only source when offline", async () => {
    const { downloads, url, server } = await createFixture();
    await assert.rejects(downloads.fetch({ url }, { offline: true }), { code: "EOFFLINE", hint: /--offline/ });
    await downloads.fetch({ url });
    assert.deepEqual(readContent(await downloads.fetch({ url: [`${url}2`, url] }, { offline: true })), BODY);
    await assert.rejects(downloads.fetch({ url, sha256: sha256("other") }, { offline: true }), { code: "EOFFLINE" });
    assert.equal(server.requests.length, 1);
  });

  it("is searched after the stores, whose files are also verified", async () => {
    const { downloads, url, server } = await createFixture();
    const stores = ["damaged", BODY].map((content) => writeFiles(createTempDirectory(), { [sha256(BODY)]: content }));
    const download = await downloads.fetch({ url, sha256: sha256(BODY) }, { stores });
    assert.equal(download.path, path.join(stores[1], sha256(BODY)));
    assert.equal(server.requests.length, 0);
  });

  it("transfers a file once for concurrent requests", async () => {
    const { downloads, url, server } = await createFixture();
    await Promise.all([1, 2, 3].map(() => downloads.fetch({ url, sha256: sha256(BODY) })));
    assert.equal(server.requests.length, 1);
  });

  it("is shared by concurrent processes, each of which exits without closing its host", async () => {
    const waiting = [];
    const { url, home, cached } = await createFixture((_request, response) => {
      response.write(BODY.subarray(0, 1000));
      if (waiting.push(response) === 3) for (const each of waiting) each.end(BODY.subarray(1000));
    });
    const runs = await Promise.all(
      [1, 2, 3].map(() => fetchInChildProcess(home, { url, sha256: sha256(BODY) }).finished),
    );
    for (const run of runs) assert.equal(run.stdout.trim(), sha256(BODY), run.stderr);
    assert.deepEqual(
      cached("sha256").map((file) => fs.readFileSync(file)),
      [BODY],
    );
    assert.deepEqual(cached("partial"), []);
  });

  it("resumes the partial download of a killed process", async () => {
    const route = respondInSequence(createFileRoute(BODY, { stopAfter: 5000, stall: true }), createFileRoute(BODY));
    const { downloads, url, home, cached, server } = await createFixture(route);
    const { child, finished } = fetchInChildProcess(home, { url });
    await waitFor(() => cached("partial").some((file) => fs.statSync(file).size === 5000));
    child.kill("SIGKILL");
    await finished;
    assert.deepEqual(readContent(await downloads.fetch({ url })), BODY);
    assert.equal(server.requests[1].headers.range, "bytes=5000-");
    assert.deepEqual(cached("partial"), []);
  });

  it("evicts the least recently used files when it exceeds its size limit", async () => {
    const { url } = await startHttpServer({ "/a": "aaaa", "/b": "bbbb", "/c": "cccc" });
    const { host, downloads, cached } = await createDownloadHost({ FITOUT_MAX_CACHE_BYTES: "8" });
    const fetchFile = (name) => downloads.fetch({ url: `${url}/${name}`, sha256: sha256(name.repeat(4)) });
    for (const [time, name] of [..."abc"].entries()) fs.utimesSync((await fetchFile(name)).path, time, time);
    await fetchFile("a");
    await host.close();
    assert.deepEqual(
      cached("sha256")
        .map((file) => fs.readFileSync(file, "utf8"))
        .sort(),
      ["aaaa", "cccc"],
    );
    assert.equal(cached("urls").length, 2);
  });

  it("ignores files that a power failure left empty or truncated", async () => {
    const integrity = `sha512-${hash("sha512", BODY, "base64")}`;
    const { downloads, url, cached } = await createFixture();
    const requests = [{ url }, { url, sha256: sha256(BODY) }, { url, integrity }];
    for (const keep of [1, 0.5, 0]) {
      for (const request of requests) {
        const files = ["sha256", "urls"].flatMap(cached);
        for (const file of files) fs.truncateSync(file, Math.floor(fs.statSync(file).size * keep));
        assert.deepEqual(readContent(await downloads.fetch(request)), BODY);
      }
    }
  });

  it("removes partial downloads after a week", async () => {
    const { host, downloads, url, cached, server } = await createFixture(createFileRoute(BODY, { stopAfter: 1000 }));
    await assert.rejects(downloads.fetch({ url }, { retries: 0 }));
    fs.utimesSync(cached("partial")[0], 0, 0);
    server.routes["/other"] = "other";
    await downloads.fetch({ url: `${server.url}/other` });
    await host.close();
    assert.deepEqual(cached("partial"), []);
  });

  it("can be cleared during a transfer", async () => {
    let pending;
    const { downloads, url, cached } = await createFixture((_request, response) =>
      (pending = response).write("first "),
    );
    const download = downloads.fetch({ url });
    await waitFor(() => cached("partial").length > 0);
    await downloads.clearCache();
    pending.end("second");
    assert.equal(readContent(await download).toString(), "first second");
  });

  it("gives a hint when it is not writable", async () => {
    const { downloads, url, home } = await createFixture();
    writeFiles(home, { ".cache": "a file" });
    await assert.rejects(downloads.fetch({ url }), { message: /could not save the download/, hint: /XDG_CACHE_HOME/ });
  });

  it("is private, and no credentials appear in it, in errors or in events", async () => {
    const route = respondInSequence(respondWithStatus(503), createFileRoute(BODY), "wrong", respondWithStatus(404));
    const { downloads, url: plain, home } = await createFixture(route);
    const url = `${plain.replace("//", "//user:secret1@")}?token=secret2`;
    const seen = [];
    const options = { onProgress: (event) => seen.push(event), onMessage: (text) => seen.push(text) };
    await downloads.fetch({ url }, options);
    const failing = [{ url, sha256: sha256("x") }, { url: [url, url] }, { url: "http://user:secret1/#@[/?secret2" }];
    for (const request of failing)
      seen.push(await downloads.fetch(request, options).then(assert.fail, (error) => error));
    assert.doesNotMatch(JSON.stringify([seen, snapshotDirectory(home)]), /secret/);
    assert.equal(fs.statSync((await downloads.cacheUsage()).folder).mode & 0o077, 0);
  });
});
