import assert from "node:assert/strict";
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import {
  createDownloadHost,
  respondInSequence,
  createFileRoute,
  respondWithStatus,
} from "../../../support/fetching.js";
import { startHttpServer } from "../../../support/server.js";

async function createFixture(route) {
  const server = await startHttpServer({ "/": route });
  const host = await createDownloadHost();
  return { ...host, ...server, ask: (options) => host.downloads.request(server.url, options) };
}

describe("a request", () => {
  it("returns any status as a reply, after retrying a transient one", async () => {
    const { ask, requests } = await createFixture(
      respondInSequence(
        respondWithStatus(503),
        respondWithStatus(403, { "X-RateLimit-Remaining": "0" }),
        respondWithStatus(500),
      ),
    );
    const reply = await ask();
    assert.deepEqual([reply.status, reply.headers["x-ratelimit-remaining"], requests.length], [403, "0", 2]);
    assert.equal((await ask({ retries: 0 })).status, 500);
  });

  it("is sent once for concurrent callers, unless their headers differ or the first cancels", async () => {
    const { ask, requests } = await createFixture((request, response) => response.end(request.headers.accept));
    const collectTexts = async (calls) => (await Promise.all(calls)).map(({ text }) => text);
    const requestWithAccept = (accept, signal) => ask({ cache: "revalidate", headers: { accept }, signal });
    assert.deepEqual(await collectTexts([requestWithAccept("a"), requestWithAccept("a"), requestWithAccept("b")]), [
      "a",
      "a",
      "b",
    ]);
    assert.equal(requests.length, 2);

    const first = new AbortController();
    const [cancelled, other] = [requestWithAccept("c", first.signal), requestWithAccept("c")];
    setImmediate(() => first.abort());
    await assert.rejects(cancelled, { code: "ECANCELLED" });
    assert.deepEqual(await collectTexts([other]), ["c"]);
  });

  it("decompresses gzip, within its size limit", async () => {
    const { ask } = await createFixture(
      createFileRoute(gzipSync("é".repeat(500)), { headers: { "content-encoding": "gzip" } }),
    );
    assert.equal((await ask()).text, "é".repeat(500));
    await assert.rejects(ask({ maxBytes: 999 }), { code: "ELIMIT" });
  });

  it("uses a cached reply according to its cache mode, and only for the same headers", async () => {
    const createMaxAgeRoute = (seconds) =>
      createFileRoute(Buffer.from("a"), { headers: { "cache-control": `max-age=${seconds}` } });
    for (const [seconds, options, expected] of [
      [60, { cache: "fresh" }, []],
      [0, { cache: "fresh" }, [true]],
      [60, { cache: "revalidate" }, [true]],
      [0, { cache: "prefer" }, []],
      [0, { cache: "revalidate", offline: true }, []],
      [60, { cache: "prefer", headers: { accept: "other" } }, [false]],
      [60, {}, [false]],
    ]) {
      const { ask, requests } = await createFixture(createMaxAgeRoute(seconds));
      await ask({ cache: "fresh" });
      const { status, text } = await ask(options);
      const conditional = requests.slice(1).map(({ headers }) => "if-none-match" in headers);
      assert.deepEqual([status, text, conditional], [200, "a", expected], JSON.stringify([seconds, options]));
    }
  });

  it("ignores a cached reply that is empty or truncated", async () => {
    const { ask, cached } = await createFixture("whole");
    await ask({ cache: "prefer" });
    const [file] = cached("replies");
    for (const length of [fs.statSync(file).size - 1, 0]) {
      fs.truncateSync(file, length);
      await assert.rejects(ask({ cache: "prefer", offline: true }), { code: "EOFFLINE" });
      assert.equal((await ask({ cache: "prefer" })).text, "whole");
    }
  });
});
