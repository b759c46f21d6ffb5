import assert from "node:assert/strict";
import net from "node:net";
import { resolveProxy } from "../../../../plugins/system/downloads/proxy.ts";
import { cleanUp } from "../../../support/clean-up.js";
import {
  formatBasicAuth,
  echoHeader,
  listenOnLoopback,
  startProxyServer,
  startHttpsServer,
  startSocksServer,
  downloadText,
} from "../../../support/networks.js";
import { startHttpServer } from "../../../support/server.js";

describe("the download client, with a proxy,", () => {
  it("sends HTTP through HTTP_PROXY unless NO_PROXY matches", async () => {
    const proxy = await startProxyServer();
    const { url } = await startHttpServer({ "/file": "direct" });
    const env = { HTTP_PROXY: `http://user:pass@${proxy.host}` };
    assert.equal(await downloadText(`${url}/file?a=1`, env), "from the proxy");
    assert.equal(await downloadText(`${url}/file`, { ...env, NO_PROXY: "127.0.0.1" }), "direct");
    const seen = proxy.requests.map((request) => [request.url, request.headers["proxy-authorization"]]);
    assert.deepEqual(seen, [[`${url}/file?a=1`, formatBasicAuth("user:pass")]]);
  });

  it("tunnels HTTPS through HTTPS_PROXY, and keeps proxy and server credentials separate", async function () {
    const echoCredentials = ({ headers }, response) =>
      response.end(`${headers.authorization} ${headers["proxy-authorization"]}`);
    const { url, port, env } = await startHttpsServer(this, echoCredentials);
    const proxy = await startProxyServer(port);
    const HTTPS_PROXY = `proxy:pass@${proxy.host}`;
    assert.equal(
      await downloadText(url.replace("//", "//a:b@"), { ...env, HTTPS_PROXY }),
      `${formatBasicAuth("a:b")} undefined`,
    );
    const [{ url: target, headers }] = proxy.requests;
    assert.deepEqual(
      [target, headers["proxy-authorization"], headers.authorization],
      [`127.0.0.1:${port}`, formatBasicAuth("proxy:pass"), undefined],
    );
    await assert.rejects(downloadText(url, { HTTPS_PROXY }), /certificate was not accepted/);
  });

  it("uses a proxy from the request's environment or settings, with unescaped credentials", async () => {
    const { host, requests } = await startProxyServer();
    const { url } = await startHttpServer({ "/": "direct" });
    const proxy = `http://CORP\\me:p@s#s/%@${host}`;
    assert.equal(await downloadText(url, {}, {}, { env: { http_proxy: proxy } }), "from the proxy");
    assert.equal(await downloadText(url, {}, { network: { proxy } }), "from the proxy");
    assert.equal(await downloadText(url, {}, { network: { proxy, noProxy: "127.0.0.1" } }), "direct");
    assert.equal(requests[0].headers["proxy-authorization"], formatBasicAuth("CORP\\me:p@s#s/%"));
  });

  it("sends HTTP and HTTPS through a SOCKS proxy, which resolves the host name for socks5h", async function () {
    const plain = await startHttpServer({ "/": "plain" });
    const secure = await startHttpsServer(this, (_request, response) => response.end("secure"));
    const [httpProxy, httpsProxy] = [
      await startSocksServer(new URL(plain.url).port),
      await startSocksServer(secure.port),
    ];
    const named = plain.url.replace("127.0.0.1", "localhost");
    assert.equal(await downloadText(named, { ALL_PROXY: `socks5h://me:pw@${httpProxy.host}` }), "plain");
    assert.equal(
      await downloadText(secure.url, { ...secure.env, https_proxy: `socks5://me:pw@${httpsProxy.host}` }),
      "secure",
    );
    assert.deepEqual(
      [httpProxy.seen[0], httpsProxy.seen[0]],
      [
        ["me", "pw", "localhost"],
        ["me", "pw", "127.0.0.1"],
      ],
    );
  });

  it("connects to a proxy over HTTPS, and times out on one that never responds", async function () {
    const proxy = await startHttpsServer(this, echoHeader("host"));
    const { url } = await startHttpServer();
    assert.equal(await downloadText(url, { ...proxy.env, http_proxy: proxy.url }), new URL(url).host);
    const silent = `127.0.0.1:${await listenOnLoopback(net.createServer((socket) => cleanUp(() => void socket.destroy())))}`;
    for (const scheme of ["http", "socks5h"]) {
      const env = { ALL_PROXY: `${scheme}://${silent}`, FITOUT_DOWNLOAD_TIMEOUT: "0.2" };
      await assert.rejects(downloadText(proxy.url, env), /no data was received/);
    }
  });

  it("reports that an error status came from the proxy", async () => {
    const { host } = await startProxyServer();
    await assert.rejects(downloadText(`https://${host}/file`, { https_proxy: host }), {
      message: /the proxy .* returned HTTP 407/,
    });
    await assert.rejects(
      downloadText(`http://${host}/file`, { ALL_PROXY: `ftp://${host}` }),
      /ALL_PROXY is not the URL of/,
    );
  });

  it("parses NO_PROXY as other tools do", () => {
    const isDirect = (url, NO_PROXY) => !resolveProxy(new URL(url), { HTTP_PROXY: "proxy.example.org", NO_PROXY });
    const direct = [
      ["http://example.org", "*"],
      ["http://example.org", "other.example, EXAMPLE.org"],
      ["http://example.org", ".example.org"],
      ["http://a.example.org", "example.org"],
      ["http://a.example.org", "*.example.org"],
      ["http://example.org", "example.org:80"],
      ["http://127.1.2.3", "127.0.0.0/8"],
      ["http://[::1]:81", "::1"],
      ["http://[::1]:81", "[::1]:81"],
    ];
    const proxied = [
      ["http://example.org", ""],
      ["http://notexample.org", "example.org"],
      ["http://example.org:81", "example.org:80"],
      ["http://127.0.0.1", "0.0.1"],
      ["http://127.1.2.3", "127.0.0.0/16,127.0.0.0/99"],
    ];
    assert.deepEqual(
      [...direct, ...proxied].filter((pair) => isDirect(...pair)),
      direct,
    );
  });
});
