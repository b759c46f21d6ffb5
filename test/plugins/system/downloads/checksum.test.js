import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { findListedChecksum } from "../../../../plugins/system/downloads/checksum.ts";
import { createDownloadHost, sha256 } from "../../../support/fetching.js";
import { startHttpServer } from "../../../support/server.js";

const formatIntegrity = (algorithm, text) => `${algorithm}-${hash(algorithm, text, "base64")}`;

describe("a download's checksum", () => {
  it("may be an integrity value, whose strongest algorithm is verified and used as the cache key", async () => {
    const { url, requests } = await startHttpServer({ "/": "right" });
    const { downloads } = await createDownloadHost();
    const integrity = [
      formatIntegrity("sha1", "wrong"),
      formatIntegrity("sha512", "other"),
      formatIntegrity("sha512", "right"),
    ].join(" ");
    assert.equal((await downloads.fetch({ url, integrity })).sha256, sha256("right"));
    assert.equal((await downloads.fetch({ url: `${url}/moved`, integrity })).sha256, sha256("right"));
    assert.equal(requests.length, 1);
    const wrong = `${formatIntegrity("sha1", "right")} ${formatIntegrity("sha512", "wrong")}`;
    await assert.rejects(downloads.fetch({ url, integrity: wrong }), { code: "ECHECKSUM" });
    for (const bad of ["", "md5-AAAA", "sha512-AAAA"]) {
      await assert.rejects(downloads.fetch({ url, integrity: bad }), /is not an integrity value/);
    }
  });

  it("may come from a checksums file, which is cached and receives headers only on the download's origin", async () => {
    const files = await startHttpServer({ "/a": "right", "/b": "wrong" });
    const lists = await startHttpServer({ "/SUMS": `${sha256("right")}  a\n${sha256("other")}  b\n` });
    const { downloads } = await createDownloadHost();
    const buildRequest = (name) => ({
      url: `${files.url}/${name}`,
      checksums: `${lists.url}/SUMS`,
      headers: { "x-a": "1" },
    });
    for (const offline of [false, true]) assert.equal((await downloads.fetch(buildRequest("a"), { offline })).size, 5);
    await assert.rejects(downloads.fetch(buildRequest("b")), { code: "ECHECKSUM", message: /does not match/ });
    await assert.rejects(downloads.fetch(buildRequest("c")), {
      message: /lists no checksum for c/,
      details: ["it lists a, b"],
    });
    assert.deepEqual(
      [files, lists].map(({ requests }) => requests[0].headers["x-a"]),
      ["1", undefined],
    );
  });

  it("is parsed from each common checksums file format", () => {
    const [right, wrong] = [sha256("right"), sha256("wrong")];
    const url = new URL("https://example.org/v1/linux/my%20tool?a=1");
    for (const text of [
      `${wrong}  my tool.sig\r\n${right.toUpperCase()} *my tool\r\n`,
      `SHA256 (./my tool) = ${right}`,
      `${wrong}  my tool\n${wrong}  darwin/my tool\n${right}  linux/my tool`,
      `-----BEGIN PGP SIGNED MESSAGE-----\n\n${right}  build/out/my tool\n`,
      `${right}\n`,
    ]) {
      assert.deepEqual(findListedChecksum(text, "SUMS", [url]).digests, [right], text);
    }
    assert.equal(findListedChecksum(`${hash("sha512", "")}  my tool`, "SUMS", [url]).algorithm, "sha512");
    assert.throws(() => findListedChecksum(`${right}  another`, "SUMS", [url]), { code: "ECHECKSUM" });
  });
});
