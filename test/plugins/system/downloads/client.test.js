import assert from "node:assert/strict";
import http from "node:http";
import net from "node:net";
import { cleanUp } from "../../../support/clean-up.js";
import { createDownloadHost, sha256, respondWithStatus } from "../../../support/fetching.js";
import { snapshotDirectory, createTempDirectory, writeFiles } from "../../../support/files.js";
import { formatBasicAuth, echoHeader, startHttpsServer, downloadText } from "../../../support/networks.js";
import { startHttpServer } from "../../../support/server.js";

describe("the download client", () => {
  it("follows redirects, and sends credentials only to their own origin", async () => {
    const other = await startHttpServer({ "/%C3%A9": "arrived" });
    const first = await startHttpServer({
      "/a": respondWithStatus(301, { location: "b" }),
      "/b": respondWithStatus(307, { location: `${other.url}/${Buffer.from("é").toString("latin1")}` }),
    });
    assert.equal(await downloadText(`${first.url.replace("//", "//user:p%40ss@")}/a`), "arrived");
    const sent = [...first.requests, ...other.requests].map(({ headers }) => headers.authorization);
    assert.deepEqual(sent, [formatBasicAuth("user:p@ss"), formatBasicAuth("user:p@ss"), undefined]);
  });

  it("sends the caller's headers to each mirror but not on to another origin, and stores none", async () => {
    const other = await startHttpServer({ "/end": "arrived" });
    const first = await startHttpServer({
      "/a": respondWithStatus(302, { location: "/b" }),
      "/b": respondWithStatus(302, { location: `${other.url}/end` }),
    });
    const home = createTempDirectory();
    const headers = { "Private-Token": "s3cret-token\n", Accept: "a/b" };
    assert.equal(await downloadText([`${first.url}/gone`, `${first.url}/a`], { HOME: home }, { headers }), "arrived");
    const sent = [...first.requests, ...other.requests].map(
      ({ headers }) => `${headers["private-token"]} ${headers.accept}`,
    );
    assert.deepEqual(sent, [...Array(3).fill("s3cret-token a/b"), "undefined a/b"]);
    assert.doesNotMatch(JSON.stringify(snapshotDirectory(home)), /s3cret/);
    await assert.rejects(
      downloadText(other.url, {}, { headers: { Token: "a\nb" } }),
      /the header "Token" contains a character/,
    );
  });

  it("sends a query string verbatim, and accepts long headers", async () => {
    const server = await startHttpServer({
      "/a": respondWithStatus(302, { location: "/b?name=UTF-8''a", padding: "x".repeat(50_000) }),
      "/b": "arrived",
    });
    assert.equal(await downloadText(`${server.url}/a?'é" x#part`), "arrived");
    assert.deepEqual(
      server.requests.map(({ url }) => url),
      [`/a?'%C3%A9"%20x`, "/b?name=UTF-8''a"],
    );
  });

  it("sends a redirect's cookies only to matching URLs", async () => {
    const cookies = [
      "a=1",
      "b=2; Path=/other",
      "c=3; Secure",
      "d=4; Domain=example.org",
      "e=5; Max-Age=0",
      "f=6; path=/in",
    ];
    const { url, routes } = await startHttpServer({ "/in/b": echoHeader("cookie") });
    routes["/a"] = respondWithStatus(302, { location: "/in/b", "set-cookie": cookies });
    routes["/away"] = respondWithStatus(302, {
      location: `${url.replace("127.0.0.1", "localhost")}/in/b`,
      "set-cookie": cookies,
    });
    assert.deepEqual([await downloadText(`${url}/a`), await downloadText(`${url}/away`)], ["a=1; f=6", "undefined"]);
  });

  it("sends .netrc credentials only to the matching host, and retries without them if they are rejected", async () => {
    const netrc = `macdef init\nmachine localhost login macro\n\n# a comment\nmachine 127.0.0.1\n login me password "a \\"b"
      machine 127.0.0.1 login you password #2\ndefault login any password thing`;
    const env = { HOME: writeFiles(createTempDirectory(), { ".netrc": netrc }) };
    const serveAnonymousOnly = (request, response) =>
      response.writeHead(request.headers.authorization ? 401 : 200).end("public");
    const { url } = await startHttpServer({ "/": echoHeader("authorization"), "/public": serveAnonymousOnly });
    assert.equal(await downloadText(url, env), formatBasicAuth('me:a "b'));
    assert.equal(await downloadText(url.replace("//", "//you@"), env), formatBasicAuth("you:#2"));
    assert.equal(await downloadText(url, env, { headers: { Authorization: "mine-alone" } }), "mine-alone");
    assert.equal(await downloadText(url.replace("127.0.0.1", "localhost"), env), "undefined");
    assert.equal(await downloadText(`${url}/public`, env), "public");
  });

  it("reuses connections, and replaces one that the server has closed", async () => {
    const ports = [];
    const handleRequest = (request, response) => {
      if (ports.push(request.socket.remotePort) === 3) request.socket.destroy();
      else response.end("a");
    };
    const { url } = await startHttpServer({ "/": handleRequest });
    const { downloads } = await createDownloadHost();
    for (const query of "123") await downloads.fetch({ url: `${url}/?${query}` }, { retries: 0 });
    assert.deepEqual(
      ports.map((port) => port === ports[0]),
      [true, true, true, false],
    );
  });

  it("retries with a longer connect timeout after all of a host's IP addresses time out", async () => {
    // Loopback cannot connect slowly, so this simulates Node's error when the only reachable IP address takes 400 ms.
    const { createConnection } = http.Agent.prototype;
    cleanUp(() => void (http.Agent.prototype.createConnection = createConnection));
    http.Agent.prototype.createConnection = function (options) {
      if (options.autoSelectFamilyAttemptTimeout > 400) return createConnection.call(this, options);
      const errors = ["ETIMEDOUT", "ENETUNREACH"].map((code) => Object.assign(new Error(code), { code }));
      const socket = new net.Socket().on("newListener", (event) => {
        if (event === "data") setImmediate(() => socket.destroy(new AggregateError(errors)));
      });
      socket.connecting = true;
      return socket;
    };
    assert.equal(await downloadText((await startHttpServer({ "/": "slow" })).url), "slow");
  });

  it("rejects a redirect loop, and a redirect to a local file", async () => {
    const location = `file://${import.meta.filename}`;
    const { url } = await startHttpServer({
      "/loop": respondWithStatus(302, { location: "/loop" }),
      "/file": respondWithStatus(302, { location }),
    });
    await assert.rejects(downloadText(`${url}/loop`), /redirected more than 20 times/);
    await assert.rejects(downloadText(`${url}/file`), /not an HTTP URL/);
  });

  it("verifies certificates, and trusts the one in SSL_CERT_FILE only for its host names", async function () {
    const { url, env } = await startHttpsServer(this, (_request, response) => response.end("secure"));
    await assert.rejects(downloadText(url), { message: /certificate was not accepted/, hint: /SSL_CERT_FILE/ });
    await assert.rejects(downloadText(url.replace("127.0.0.1", "localhost"), env), /certificate was not accepted/);
    assert.equal(await downloadText(url, env), "secure");
  });

  it("trusts SSL_CERT_DIR and a lone intermediate certificate, and reports a missing file", async function () {
    const { url, folder: directory } = await startHttpsServer(this, (_request, response) => response.end("secure"));
    assert.equal(await downloadText(url, { SSL_CERT_DIR: `/nowhere:${directory}` }), "secure");
    assert.equal(await downloadText(url, {}, {}, { env: { CURL_CA_BUNDLE: `${directory}/middle.pem` } }), "secure");
    await assert.rejects(
      downloadText(url, { SSL_CERT_FILE: `${directory}/rot.pem` }),
      /SSL_CERT_FILE names .*rot.pem, which does not exist/,
    );
  });

  it("uses a caller's certificates only for that request", async function () {
    const handleRequest = (request, response) => response.end(String(request.socket.authorized));
    const { url, read, identity } = await startHttpsServer(this, handleRequest, {
      requestCert: true,
      rejectUnauthorized: false,
    });
    const { downloads } = await createDownloadHost();
    const requestText = async (network) => (await downloads.request(url, { network })).text;
    assert.equal(await requestText({ ca: read("root.pem"), ...identity }), "true");
    assert.equal(await requestText({ strictSsl: false }), "false");
    await assert.rejects(requestText(), /certificate was not accepted/);
  });

  it("follows a redirect from HTTPS to HTTP only with a checksum", async function () {
    const plain = await startHttpServer({ "/": "plain" });
    const { url, env } = await startHttpsServer(this, respondWithStatus(302, { location: plain.url }));
    await assert.rejects(downloadText(url, env), /from HTTPS to plain HTTP/);
    assert.equal(await downloadText(url, env, { sha256: sha256("plain") }), "plain");
  });
});
