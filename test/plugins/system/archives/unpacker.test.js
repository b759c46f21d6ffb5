import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { createTarBytes, createZipBytes } from "../../../support/archives.js";
import { createDownloadHost, respondInSequence, createFileRoute, sha256 } from "../../../support/fetching.js";
import { snapshotDirectory, createTempDirectory, writeFiles } from "../../../support/files.js";
import { startHttpServer } from "../../../support/server.js";
import { requireCondition, waitFor } from "../../../support/tools.js";

const createRandomFiles = (prefix) => [1, 2, 3, 4].map((n) => ({ name: prefix + n, content: randomBytes(200_000) }));
const buildExpectedTree = (files) =>
  Object.fromEntries(files.map(({ name, content }) => [name, `file 644 ${content.toString("latin1")}`]));
const FILES = createRandomFiles("file");
const ARCHIVE = gzipSync(createTarBytes(...FILES));
const HALF = 400_000;

async function createFixture(route) {
  const server = await startHttpServer({ "/a.tgz": route });
  const host = await createDownloadHost();
  function unpackArchive({ name = "/a.tgz", checksum, format = "tar", ...options } = {}) {
    const outputDirectory = createTempDirectory();
    const from = { url: [name].flat().map((urlPath) => server.url + urlPath), sha256: checksum };
    const result = host.archives.unpack({ from, into: outputDirectory, format }, options);
    result.catch(() => {});
    return { into: outputDirectory, result, started: () => waitFor(() => fs.readdirSync(outputDirectory).length > 0) };
  }
  return { ...host, server, unpack: unpackArchive };
}

describe("unpacking a download", () => {
  it("starts before the download ends, and uses the cache the next time", async () => {
    let pending;
    const { unpack: unpackArchive, server } = await createFixture((_request, response) =>
      (pending = response).write(ARCHIVE.subarray(0, HALF)),
    );
    const first = unpackArchive();
    await first.started();
    pending.end(ARCHIVE.subarray(HALF));
    assert.equal((await first.result).sha256, sha256(ARCHIVE));
    const second = unpackArchive({ checksum: sha256(ARCHIVE) });
    assert.deepEqual(await second.result, await first.result);
    for (const { into: outputDirectory } of [first, second])
      assert.deepEqual(snapshotDirectory(outputDirectory), buildExpectedTree(FILES));
    assert.equal(server.requests.length, 1);
  });

  it("continues across a resumed transfer", async () => {
    const { unpack: unpackArchive } = await createFixture(createFileRoute(ARCHIVE, { stopAfter: HALF + 9999 }));
    const failures = [];
    const { into: outputDirectory, result } = unpackArchive({
      onProgress: ({ finished, failed }) => finished && failures.push(failed),
    });
    await result;
    assert.deepEqual(failures, [true, undefined]);
    assert.deepEqual(snapshotDirectory(outputDirectory), buildExpectedTree(FILES));
  });

  it("discards the output of an abandoned transfer", async () => {
    const stale = gzipSync(createTarBytes(...createRandomFiles("stale")));
    let pending;
    const { unpack: unpackArchive } = await createFixture(
      respondInSequence((_request, response) => (pending = response).write(stale), ARCHIVE),
    );
    const { into: outputDirectory, result, started } = unpackArchive();
    await started();
    pending.destroy();
    await result;
    assert.deepEqual(snapshotDirectory(outputDirectory), buildExpectedTree(FILES));
  });

  it("unpacks an archive that the server compressed a second time", async () => {
    const { unpack: unpackArchive } = await createFixture(
      createFileRoute(gzipSync(ARCHIVE), { headers: { "content-encoding": "gzip" } }),
    );
    const { into: outputDirectory, result } = unpackArchive();
    await result;
    assert.deepEqual(snapshotDirectory(outputDirectory), buildExpectedTree(FILES));
  });

  it("reports a checksum mismatch or a login page instead of an archive error", async () => {
    const { unpack: unpackArchive } = await createFixture(
      respondInSequence(Buffer.alloc(HALF, "junk"), "<html>Sign in"),
    );
    await assert.rejects(unpackArchive({ checksum: sha256(ARCHIVE) }).result, { code: "ECHECKSUM" });
    await assert.rejects(unpackArchive().result, /sent an HTML document/);
  });

  it("falls back from mirrors that serve a wrong file or a corrupt archive, and discards their output", async () => {
    const { unpack: unpackArchive, server } = await createFixture(ARCHIVE);
    server.routes["/json"] = '{"message":"Over quota"}';
    server.routes["/cut"] = gzipSync(createTarBytes(...createRandomFiles("stale"))).subarray(0, -50);
    const { into: outputDirectory, result } = unpackArchive({ name: ["/json", "/cut", "/a.tgz"] });
    assert.equal((await result).sha256, sha256(ARCHIVE));
    assert.deepEqual(snapshotDirectory(outputDirectory), buildExpectedTree(FILES));

    const error = await unpackArchive({ name: ["/json", "/cut"] }).result.catch((thrown) => thrown);
    assert.equal(error.code, "EARCHIVE");
    assert.deepEqual(
      error.errors.map(({ message, details }) => [message, details]),
      [
        ["the file is not a tar archive", [`${server.url}/json`]],
        ["the archive is truncated", [`${server.url}/cut`]],
      ],
    );
  });

  it("downloads again when the cached copy is corrupt and the server responds with 304", async () => {
    let body = ARCHIVE.subarray(0, HALF);
    const { unpack: unpackArchive, server } = await createFixture((request, response) => {
      if (request.headers["if-none-match"]) response.writeHead(304).end();
      else response.writeHead(200, { etag: '"same"' }).end(body);
    });
    await assert.rejects(unpackArchive().result, { code: "EARCHIVE", details: [`${server.url}/a.tgz`] });
    assert.equal(server.requests.length, 1);
    body = ARCHIVE;
    const { into: outputDirectory, result } = unpackArchive();
    await result;
    assert.deepEqual(snapshotDirectory(outputDirectory), buildExpectedTree(FILES));
  });

  it("omits the attributes that Finder adds to a zip", async () => {
    const { unpack: unpackArchive } = await createFixture(
      createZipBytes(...FILES, { name: "__MACOSX/" }, { name: "__MACOSX/._file1" }),
    );
    const { into: outputDirectory, result } = unpackArchive({ format: "zip" });
    await result;
    assert.deepEqual(snapshotDirectory(outputDirectory), buildExpectedTree(FILES));
  });

  it("verifies a local archive even when the cache has a valid copy", async () => {
    const { unpack: unpackArchive, archives } = await createFixture(ARCHIVE);
    await unpackArchive().result;
    const directory = writeFiles(createTempDirectory(), { right: ARCHIVE, wrong: createTarBytes() });
    const unpackLocalFile = (name) =>
      archives.unpack({
        from: path.join(directory, name),
        sha256: sha256(ARCHIVE),
        into: createTempDirectory(),
        format: "tar",
      });
    assert.equal((await unpackLocalFile("right")).inventory.length, FILES.length);
    await assert.rejects(unpackLocalFile("wrong"), { code: "ECHECKSUM" });
    await assert.rejects(unpackLocalFile("absent"), /absent does not exist/);
    await assert.rejects(unpackLocalFile("."), /is not a file/);
  });

  // From here on the archives are served without Content-Length, which causes worker threads to start.
  it("unpacks many archives concurrently, each with its own result or error", async () => {
    const { unpack: unpackArchive, server } = await createFixture();
    const pendingResponses = [];
    const createBarrierRoute = (bytes) => (_request, response) => {
      response.write(bytes.subarray(0, HALF));
      pendingResponses.push(() => response.end(bytes.subarray(HALF)));
    };
    const cases = [0, 1, 2, 3, 4, 5, 6, 7].map((n) => {
      const [files, format, broken] = [createRandomFiles(`${n}-`), n & 2 ? "zip" : "tar", n & 4];
      const bytes = format === "zip" ? createZipBytes(...files) : gzipSync(createTarBytes(...files));
      server.routes[`/${n}`] = createBarrierRoute(broken ? bytes.subarray(0, -50) : bytes);
      return { files, broken, ...unpackArchive({ name: `/${n}`, format }) };
    });
    await Promise.all([
      cases[0].started(),
      cases[1].started(),
      waitFor(() => pendingResponses.length === cases.length),
    ]);
    for (const finish of pendingResponses) finish();
    for (const { files, broken, into: outputDirectory, result } of cases) {
      if (broken)
        await assert.rejects(result, { code: "EARCHIVE", message: /truncated/, hint: /Download the archive again/ });
      else
        assert.deepEqual(
          [(await result).inventory.length, snapshotDirectory(outputDirectory)],
          [files.length, buildExpectedTree(files)],
        );
    }
  });

  it("keeps a new worker alive when its first job outlasts the idle timeout", async () => {
    const pendingResponses = [];
    const { unpack: unpackArchive, server } = await createFixture((_request, response) => {
      response.write(ARCHIVE.subarray(0, HALF));
      pendingResponses.push(response);
    });
    server.routes["/b.tgz"] = server.routes["/a.tgz"];
    const both = [unpackArchive(), unpackArchive({ name: "/b.tgz" })];
    await Promise.all(both.map(({ started }) => started()));
    await sleep(2200);
    for (const response of pendingResponses) response.end(ARCHIVE.subarray(HALF));
    for (const { into: outputDirectory, result } of both) {
      await result;
      assert.deepEqual(snapshotDirectory(outputDirectory), buildExpectedTree(FILES));
    }
  });

  describe("more small archives than the concurrency limit", () => {
    const WORDS = Array.from({ length: 120 }, (_, n) => `word${n % 3 ? n % 40 : n % 7}`);
    const createArchiveEntry = (word) => [word, gzipSync(createTarBytes({ name: "file", content: word }))];
    const writeArchives = () => writeFiles(createTempDirectory(), Object.fromEntries(WORDS.map(createArchiveEntry)));

    it("extracts the correct content for each, in any thread and for repeated archives", async () => {
      const [{ archives }, directory] = [await createDownloadHost(), writeArchives()];
      const outputDirectories = WORDS.map(() => createTempDirectory());
      const unpackArchive = (word, n) =>
        archives.unpack({ from: Promise.resolve(`${directory}/${word}`), into: outputDirectories[n], format: "tar" });
      await Promise.all(WORDS.map(unpackArchive));
      assert.deepEqual(
        outputDirectories.map((outputDirectory) => snapshotDirectory(outputDirectory)),
        WORDS.map((word) => ({ file: `file 644 ${word}` })),
      );
    });

    it("starts a lower rank first, and continues after failures", async () => {
      const [{ archives }, directory] = [await createDownloadHost(), writeArchives()];
      const finished = [];
      const unpackArchive = (word, rank) =>
        archives
          .unpack({ from: `${directory}/${word}`, into: createTempDirectory(), format: "tar" }, { rank })
          .then(() => finished.push(rank));
      await Promise.allSettled([
        ...WORDS.map(() => unpackArchive("missing", 0)),
        ...WORDS.map((word) => unpackArchive(word, 2)),
        unpackArchive(WORDS[0], 1),
      ]);
      assert.deepEqual(finished, [1, ...WORDS.map(() => 2)]);
    });
  });

  it("stops when cancelled or when its host closes, and leaves no file open", async function () {
    requireCondition(this, fs.existsSync("/proc/self/fd"), "/proc");
    for (const stop of [(controller) => controller.abort(), (_controller, host) => host.close()]) {
      const {
        unpack: unpackArchive,
        host,
        home,
      } = await createFixture((_request, response) => response.write(ARCHIVE.subarray(0, HALF)));
      const controller = new AbortController();
      const runs = [1, 2, 3].map((n) => unpackArchive({ name: `/a.tgz?${n}`, signal: controller.signal }));
      await Promise.all(runs.map(({ started }) => started()));
      await stop(controller, host);
      for (const { result } of runs) await assert.rejects(result, { code: "ECANCELLED" });
      const links = fs.readdirSync("/proc/self/fd").map((fd) => `/proc/self/fd/${fd}`);
      const open = links.flatMap((link) => (fs.existsSync(link) ? fs.readlinkSync(link) : []));
      const archiveLinks = [home, ...runs.map(({ into: outputDirectory }) => outputDirectory)];
      assert.deepEqual(
        open.filter((file) => archiveLinks.some((directory) => file.startsWith(directory))),
        [],
      );
    }
  });
});
