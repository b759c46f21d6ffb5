import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import {
  createDownloadHost,
  respondInSequence,
  createFileRoute,
  sha256,
  respondWithStatus,
} from "../../../support/fetching.js";
import { createTempDirectory, writeFiles } from "../../../support/files.js";
import { startHttpServer } from "../../../support/server.js";
import { waitFor } from "../../../support/tools.js";

const BODY = randomBytes(300_000);
const LOGIN = "<!DOCTYPE html><title>Sign in</title>";
const readContent = (download) => fs.readFileSync(download.path);

async function createFixture(route, env) {
  const server = await startHttpServer({ "/file": route });
  return { server, url: `${server.url}/file`, ...(await createDownloadHost(env)) };
}

describe("a download", () => {
  it("returns the file with its checksum and size, and reports progress", async () => {
    const { downloads, url } = await createFixture(createFileRoute(BODY));
    const events = [];
    const download = await downloads.fetch({ url }, { onProgress: (event) => events.push(event) });
    assert.deepEqual([readContent(download), download.sha256, download.size], [BODY, sha256(BODY), BODY.length]);
    assert.deepEqual(events.at(-1), { url, bytes: BODY.length, total: BODY.length, finished: true });
  });

  it("may be empty", async () => {
    const { downloads, url } = await createFixture("");
    assert.equal((await downloads.fetch({ url, sha256: sha256("").toUpperCase() })).size, 0);
  });

  it("fails on a checksum mismatch, reports both digests, and caches nothing", async () => {
    const { downloads, url, cached } = await createFixture(BODY);
    await assert.rejects(downloads.fetch({ url, sha256: sha256("other") }), {
      code: "ECHECKSUM",
      details: [url, `expected ${sha256("other")}`, `got      ${sha256(BODY)}`],
    });
    assert.deepEqual([...cached("sha256"), ...cached("partial")], []);
  });

  it("fails if the connection closes early", async () => {
    const sendTruncatedChunks = (_request, response) => response.write("start", () => response.socket.end());
    for (const route of [createFileRoute(BODY, { stopAfter: 1000 }), sendTruncatedChunks]) {
      const { downloads, url } = await createFixture(route);
      await assert.rejects(downloads.fetch({ url }, { retries: 0 }), {
        code: "EDOWNLOAD",
        message: /closed (before the response was complete|after \d+ of \d+ bytes)/,
      });
    }
  });

  it("times out on a server that stalls, before or after its headers", async () => {
    for (const route of [() => {}, createFileRoute(BODY, { stopAfter: 1000, stall: true })]) {
      const { downloads, url } = await createFixture(route, {
        FITOUT_DOWNLOAD_TIMEOUT: "0.1",
        FITOUT_DOWNLOAD_RETRIES: "0",
      });
      await assert.rejects(downloads.fetch({ url }), { code: "EDOWNLOAD", message: /no data was received for 0.1 s/ });
    }
  });

  it("retries a busy server and a dropped connection, and reports each retry", async () => {
    const dropConnection = (request) => request.socket.destroy();
    const { downloads, url } = await createFixture(
      respondInSequence(respondWithStatus(503, { connection: "close" }), dropConnection, BODY),
    );
    const messages = [];
    assert.deepEqual(readContent(await downloads.fetch({ url }, { onMessage: (text) => messages.push(text) })), BODY);
    assert.match(messages.join("\n"), /503.*trying again\.\n.*closed.*trying again/);
  });

  it("fails after the retry limit", async () => {
    const { downloads, url, server } = await createFixture(respondWithStatus(500), { FITOUT_DOWNLOAD_RETRIES: "1" });
    await assert.rejects(downloads.fetch({ url }), /returned HTTP 500/);
    assert.equal(server.requests.length, 2);
  });

  it("does not retry a permanent error status, or a Retry-After of one hour", async () => {
    for (const route of [
      respondWithStatus(404),
      respondWithStatus(403),
      respondWithStatus(204),
      respondWithStatus(304),
      respondWithStatus(429, { "retry-after": 3600 }),
    ]) {
      const { downloads, url, server } = await createFixture(route);
      await assert.rejects(downloads.fetch({ url }), { code: "EDOWNLOAD", message: /the server returned HTTP [234]/ });
      assert.equal(server.requests.length, 1);
    }
  });

  it("tries every mirror before retrying one", async () => {
    const server = await startHttpServer({ "/busy": respondWithStatus(503), "/wrong": "wrong", "/good": BODY });
    const names = ["/busy", "/gone", "/wrong", "/good"];
    const { downloads } = await createDownloadHost();
    const download = await downloads.fetch({ url: names.map((name) => server.url + name), sha256: sha256(BODY) });
    assert.deepEqual(readContent(download), BODY);
    assert.deepEqual(
      server.requests.map(({ url }) => url),
      names,
    );
  });

  it("reports why each mirror failed", async () => {
    const { downloads, url, server } = await createFixture("wrong");
    const error = await downloads
      .fetch({ url: [`${server.url}/gone`, url], sha256: sha256(BODY) })
      .catch((error) => error);
    assert.equal(error.message, "the download failed on all 2 mirrors");
    assert.deepEqual(
      error.errors.map(({ code }) => code),
      ["EDOWNLOAD", "ECHECKSUM"],
    );
  });

  it("detects a login page, and falls back to the next mirror", async () => {
    const { downloads, url, server } = await createFixture(LOGIN);
    server.routes["/good"] = BODY;
    await assert.rejects(downloads.fetch({ url, binary: true }), { code: "EDOWNLOAD", message: /HTML document/ });
    await assert.rejects(downloads.fetch({ url, sha256: sha256(BODY) }), {
      code: "ECHECKSUM",
      message: /HTML document/,
    });
    assert.deepEqual(readContent(await downloads.fetch({ url: [url, `${server.url}/good`], binary: true })), BODY);
    assert.equal(readContent(await downloads.fetch({ url })).toString(), LOGIN);
  });

  it("is stopped at maxBytes", async () => {
    const { downloads, url, cached } = await createFixture(createFileRoute(BODY));
    await assert.rejects(downloads.fetch({ url }, { maxBytes: BODY.length - 1 }), { code: "ELIMIT" });
    assert.deepEqual(cached("partial"), []);
    assert.equal((await downloads.fetch({ url }, { maxBytes: BODY.length })).size, BODY.length);
  });

  it("reads a file: URL without copying it, even offline, and verifies it", async () => {
    const file = path.join(writeFiles(createTempDirectory(), { "é 1.bin": BODY }), "é 1.bin");
    const url = pathToFileURL(file).href;
    const { downloads } = await createDownloadHost();
    assert.equal((await downloads.fetch({ url, sha256: sha256(BODY) }, { offline: true })).path, file);
    await assert.rejects(downloads.fetch({ url, sha256: sha256("other") }), { code: "ECHECKSUM" });
    await assert.rejects(downloads.fetch({ url: `${url}.gone` }), /there is no such file/);
  });

  it("rejects invalid requests and settings with a descriptive error", async () => {
    const { downloads, url } = await createFixture(BODY);
    await assert.rejects(downloads.fetch({ url: "ftp://127.0.0.1/file" }), /not an http:, https: or file: URL/);
    await assert.rejects(downloads.fetch({ url: [] }), /at least one URL/);
    await assert.rejects(downloads.fetch({ url, sha256: "../../file" }), /not a SHA-256 checksum/);
    await assert.rejects(
      createDownloadHost({ FITOUT_DOWNLOAD_TIMEOUT: "soon" }),
      /FITOUT_DOWNLOAD_TIMEOUT must be a number/,
    );
  });

  it("closes the connection when it is cancelled, and when its host closes", async () => {
    for (const stop of [(controller) => controller.abort(), (_controller, host) => host.close()]) {
      let socket;
      const { downloads, url, host } = await createFixture((request) => (socket = request.socket));
      const controller = new AbortController();
      const cancelled = assert.rejects(downloads.fetch({ url }, { signal: controller.signal }), { code: "ECANCELLED" });
      await waitFor(() => socket);
      await stop(controller, host);
      await cancelled;
      await waitFor(() => socket.destroyed);
    }
  });

  describe("labelled Content-Encoding: gzip", () => {
    const packed = gzipSync(BODY);
    const cases = [
      ["keeps a .tar.gz as it is", "/a.tar.gz", packed, packed],
      ["unwraps a .tar.gz that was compressed again", "/a.tar.gz", gzipSync(packed), packed],
      ["unwraps any other file", "/a.zip", packed, BODY],
      ["keeps what is not gzip at all", "/a.zip", Buffer.from("plain"), Buffer.from("plain")],
    ];
    for (const [title, name, sent, expected] of cases) {
      it(`${title}, with or without a checksum`, async () => {
        const server = await startHttpServer({
          [name]: createFileRoute(sent, { headers: { "content-encoding": "gzip" } }),
        });
        for (const checksum of [undefined, sha256(expected)]) {
          const { downloads, cached } = await createDownloadHost();
          assert.deepEqual(readContent(await downloads.fetch({ url: server.url + name, sha256: checksum })), expected);
          assert.deepEqual(cached("partial"), []);
        }
      });
    }
  });

  describe("that was interrupted", () => {
    const listRangeHeaders = (server) => server.requests.map(({ headers }) => headers.range);

    it("resumes, and keeps retrying while it makes progress", async () => {
      const { downloads, url, server } = await createFixture(createFileRoute(BODY, { stopAfter: 100_000 }));
      assert.deepEqual(readContent(await downloads.fetch({ url }, { retries: 1 })), BODY);
      assert.deepEqual(listRangeHeaders(server), [undefined, "bytes=100000-", "bytes=200000-"]);
    });

    it("resumes in a later run", async () => {
      for (const checksum of [undefined, sha256(BODY)]) {
        const { downloads, url, server, home } = await createFixture(createFileRoute(BODY, { stopAfter: 200_000 }));
        await assert.rejects(downloads.fetch({ url, sha256: checksum }, { retries: 0 }));
        const later = await createDownloadHost({ HOME: home });
        assert.deepEqual(readContent(await later.downloads.fetch({ url, sha256: checksum })), BODY);
        assert.deepEqual(listRangeHeaders(server), [undefined, "bytes=200000-"]);
        assert.deepEqual(later.cached("partial"), []);
      }
    });

    it("never joins two versions of a file", async () => {
      const newer = randomBytes(BODY.length);
      const serveIgnoringIfRange = (request, response) => {
        delete request.headers["if-range"];
        createFileRoute(newer)(request, response);
      };
      for (const route of [createFileRoute(newer), serveIgnoringIfRange, newer]) {
        for (const checksum of [undefined, sha256(newer)]) {
          const { downloads, url } = await createFixture(
            respondInSequence(createFileRoute(BODY, { stopAfter: 1000 }), route),
          );
          await assert.rejects(downloads.fetch({ url, sha256: checksum }, { retries: 0 }));
          assert.deepEqual(readContent(await downloads.fetch({ url, sha256: checksum }, { retries: 0 })), newer);
        }
      }
    });

    it("restarts when the partial file is larger than the remote file", async () => {
      const short = Buffer.from("short");
      const { downloads, url } = await createFixture(
        respondInSequence(createFileRoute(BODY, { stopAfter: 1000 }), createFileRoute(short)),
      );
      assert.deepEqual(readContent(await downloads.fetch({ url, sha256: sha256(short) })), short);
    });
  });
});
