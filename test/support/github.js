import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { createHost } from "../../library/index.ts";
import { createZipBytes } from "./archives.js";
import { cleanUp } from "./clean-up.js";
import { startHttpServer } from "./server.js";
import { createWorkspace } from "./workspace.js";

export const REGISTRY = "/mason-org/mason-registry/releases/latest/download";
export const computeSha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");
export const createEchoScript = (output) => `#!/bin/sh\necho ${output} "$@"\n`;

const sendJson = (response, value, headers) =>
  response.writeHead(200, { "content-type": "application/json", ...headers }).end(JSON.stringify(value));

/** Starts a loopback mock of GitHub's downloads, releases API and tool registry. Merge its `env` into a workspace's. */
export async function startMockGithub() {
  const server = await startHttpServer();
  const { url, routes } = server;
  const releasesByRepo = new Map();
  const entries = new Map();

  /** Adds a release. `files` and `digests` map asset names to contents and digests; `fields` override the release. */
  function release(repo, tag, files, { digests = {}, ...fields } = {}) {
    const assets = Object.entries(files).map(([name, bytes]) => {
      const route = `/${repo}/releases/download/${tag}/${name}`;
      routes[route] = bytes;
      return { name, browser_download_url: url + route, url: `${url}/api/assets/${name}`, digest: digests[name] };
    });
    const releases = [{ tag_name: tag, assets, ...fields }, ...(releasesByRepo.get(repo) ?? [])];
    releasesByRepo.set(repo, releases);
    const base = `/api/repos/${repo}/releases`;
    const latest = releases.find(({ prerelease, draft }) => !prerelease && !draft);
    if (latest) routes[`${base}/latest`] = (_, response) => sendJson(response, latest);
    routes[`${base}/tags/${tag}`] = (_, response) => sendJson(response, releases[0]);
    routes[base] = (request, response) => {
      const page = Number(new URL(request.url, url).searchParams.get("page") ?? 1);
      const link = page * 2 < releases.length ? { link: `<${url}${base}?page=${page + 1}>; rel="next"` } : {};
      sendJson(response, releases.slice(page * 2 - 2, page * 2), link);
    };
  }

  function register(...newEntries) {
    for (const entry of newEntries) entries.set(entry.name, entry);
    const zip = createZipBytes({ name: "registry.json", content: JSON.stringify([...entries.values()]) });
    routes[`${REGISTRY}/registry.json.zip`] = zip;
    routes[`${REGISTRY}/checksums.txt`] = `${computeSha256(zip)}  registry.json.zip\n`;
  }

  /** Releases and registers a tool whose one command prints its name and version. */
  function publish(name, version, fields = {}) {
    release(`acme/${name}`, version, { [`${name}-linux`]: createEchoScript(`${name} ${version}`) });
    const source = { id: `pkg:github/acme/${name}@${version}`, asset: { file: `${name}-linux` } };
    register({ name, source, bin: { [name]: "{{source.asset.file}}" }, ...fields });
  }

  register();
  const env = { FITOUT_GITHUB_URL: url, FITOUT_GITHUB_API_URL: `${url}/api`, FITOUT_OPENVSX_URL: `${url}/openvsx` };
  const asked = (part) => server.requests.filter((request) => request.url.includes(part)).length;
  return { ...server, env, release, register, publish, asked };
}

/** Creates a workspace whose fitout.json has a task for each of `trees`. Each operation uses a new in-process host. */
export function createToolWorkspace(env, trees = {}) {
  const workspace = createWorkspace();
  Object.assign(workspace.env, env);
  const events = [];

  async function newHost() {
    const host = await createHost({ env: { ...workspace.env }, cwd: workspace.project });
    cleanUp(() => host.close());
    return host;
  }

  function setTasks(byName) {
    const tasks = Object.entries(byName).map(([name, install]) => ({ name, install }));
    workspace.write({ "fitout.json": { name: "demo", tasks } });
  }

  setTasks(trees);
  return {
    ...workspace,
    newHost,
    setTasks,
    install: async (options) => (await newHost()).install(".", { onEvent: (event) => events.push(event), ...options }),
    uninstall: async () => (await newHost()).uninstall("demo"),
    messages: () => events.flatMap((event) => (event.type === "message" ? event.text : [])).join("\n"),
    /** Runs `command` from the prefix and returns its stdout. */
    run: (command, ...args) =>
      execFileSync(workspace.path(`~/.local/bin/${command}`), args, { env: workspace.env, encoding: "utf8" }).trim(),
  };
}
