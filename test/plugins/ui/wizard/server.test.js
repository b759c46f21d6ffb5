import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";
import { startWizard } from "../../../support/browser.js";
import { startHttpServer } from "../../../support/server.js";
import { createManifestFiles, createTouchTask } from "../../../support/tasks.js";
import { waitFor } from "../../../support/tools.js";
import { createWorkspace } from "../../../support/workspace.js";

/** Requests `url` and returns the status code. Unlike `fetch`, it can set the Host and Origin headers. */
function fetchStatus(url, { body, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const request = http.request(url, { method: body === undefined ? "GET" : "POST", ...options }, (response) => {
      resolve(response.statusCode);
      response.destroy();
    });
    request.on("error", reject).end(body);
  });
}

const startAction = JSON.stringify({ type: "start" });

describe("the wizard's server", () => {
  it("rejects every request without the token, from another origin or under another host name", async () => {
    const workspace = createWorkspace(createManifestFiles([createTouchTask("a")], { introduction: "Hello" }));
    const { url, finished } = await startWizard(workspace);
    const { origin, pathname, port } = new URL(url);
    for (const route of ["", "page.js", "events", "introduction/0", "action"]) {
      const body = route === "action" ? startAction : undefined;
      for (const [requestUrl, headers] of [
        [`${origin}/`, { origin }],
        [`${origin}//`, { origin }],
        [`${origin}/${"x".repeat(pathname.length - 2)}/`, { origin }],
        [url, { origin: "http://example.org" }],
        [url, { origin: "http://127.0.0.1:1" }],
        [url, { origin: "null" }],
        [url, { host: `example.org:${port}`, origin: `http://example.org:${port}` }],
      ]) {
        assert.equal(
          await fetchStatus(requestUrl + route, { body, headers }),
          403,
          requestUrl + route + JSON.stringify(headers),
        );
      }
      assert.equal(await fetchStatus(url + route, { body }), body ? 403 : 200);
    }
    assert.equal(workspace.exists("a"), false);
    assert.equal(await fetchStatus(`${url}action`, { body: startAction, headers: { origin } }), 204);
    assert.deepEqual([(await finished).status, workspace.exists("a")], [0, true]);
  });

  it("generates a long random token, serves only its assets, and tolerates malformed actions", async () => {
    const workspace = createWorkspace(createManifestFiles([createTouchTask("a")]));
    const [{ url }, other] = await Promise.all([startWizard(workspace), startWizard(workspace)]);
    const { origin, pathname } = new URL(url);
    assert.match(pathname, /^\/[\w-]{32}\/$/);
    assert.notEqual(pathname, new URL(other.url).pathname);
    for (const route of ["../../fitout.cjs", "constructor", "introduction/0", "introduction/9"]) {
      assert.equal(await fetchStatus(origin, { path: pathname + route }), 404);
    }
    const oversizedBody = JSON.stringify({ type: "input", text: "x".repeat(2 ** 21) });
    for (const body of ["", "{", "null", '{"type":"resize","columns":0,"rows":-1}', oversizedBody]) {
      assert.equal(await fetchStatus(`${url}action`, { body, headers: { origin } }), 400);
    }
    assert.equal(await fetchStatus(url), 200);
  });

  it("bounds the buffer of a page that does not read, and resynchronizes it later", async () => {
    const flood = { install: { bash: `head -c 60000000 <(yes ${"x".repeat(200)}); echo the $((6 * 7))nd line` } };
    const workspace = createWorkspace(createManifestFiles([flood, { install: { bash: "touch flooded; false" } }]));
    const { url } = await startWizard(workspace, "--yes");
    const [response] = await once(http.get(`${url}events`), "response");
    await waitFor(() => workspace.exists("flooded"));
    let received = "";
    response.on("error", () => {}).on("data", (bytes) => (received += bytes));
    await waitFor(() => received.includes('"phase":"failed"'));
    assert.match(received, /the 42nd line/);
    assert.ok(received.length < 20e6, `${received.length} characters were kept`);
  });

  it("reports a port that is in use or invalid", async () => {
    const { fitout } = createWorkspace(createManifestFiles([createTouchTask("a")]));
    const { port } = new URL((await startHttpServer()).url);
    assert.match((await fitout("install", "--ui-port", port)).stderr, /cannot listen on port \d+ \(EADDRINUSE\)/);
    assert.equal((await fitout("install", "--ui-port", "http")).status, 2);
  });
});
