import assert from "node:assert/strict";
import fs from "node:fs";
import { startHttpsServer } from "../../../support/networks.js";
import { startNpmRegistry } from "../../../support/npm.js";
import { startHttpServer } from "../../../support/server.js";
import { createAppTask, createNpmWorkspace, getWarnings } from "./project.js";

describe("npm: settings", () => {
  let workspace;
  beforeEach(async () => (workspace = await createNpmWorkspace()));

  it("prefers the project .npmrc to the user's, and the user's to the global npmrc", async () => {
    workspace.write({
      "prefix/etc/npmrc": "save-prefix=~\nomit=optional\ntag=unknown",
      "app/.npmrc": "; a comment\npackage-lock=false",
      "mine/package.json": {},
    });
    workspace.writeNpmrc(`prefix=${workspace.path("prefix")}`, "tag=latest", "package-lock=true");
    workspace.registry.publish({ name: "extras", optionalDependencies: { left: "2" } });
    await workspace.install([
      createAppTask("extras"),
      createAppTask("right"),
      { cwd: "mine", install: { npm: "right" } },
    ]);
    assert.deepEqual(workspace.readDependencies(), { extras: "~1.0.0", right: "~1.0.0" });
    assert.deepEqual([workspace.getVersion("left"), workspace.exists("app/package-lock.json")], [undefined, false]);
    assert.match(workspace.read("mine/package.json"), /"right": "~1.0.0"/);
  });

  it("prefers the user's ca to the global cafile, and warns about a cafile that does not exist", async function () {
    const { routes } = workspace.registry;
    const { url, folder: directory } = await startHttpsServer(this, (request, response) =>
      routes[request.url](request, response),
    );
    const untrustedServer = await startHttpsServer(this, () => {});
    workspace.write({ "machine.npmrc": `cafile=${untrustedServer.folder}/root.pem` });
    Object.assign(workspace.env, {
      NPM_CONFIG_REGISTRY: url,
      NPM_CONFIG_GLOBALCONFIG: workspace.path("machine.npmrc"),
    });
    delete workspace.env.NPM_CONFIG_CAFILE;
    const ca = `ca=${JSON.stringify(fs.readFileSync(`${directory}/root.pem`, "utf8"))}`;
    workspace.writeNpmrc(ca);
    assert.deepEqual(getWarnings(await workspace.install(createAppTask("right"))), []);
    workspace.writeNpmrc(ca, "cafile=/no/such.pem");
    const warnings = getWarnings(await workspace.install(createAppTask("left")));
    assert.deepEqual(warnings, ['The file in the npm setting "cafile" does not exist: /no/such.pem']);
  });

  it("exports the same path variables to install scripts as npm", async () => {
    const names = ["cache", "prefix", "global_prefix", "userconfig", "globalconfig", "npm_version"];
    const postinstall = `echo ${names.map((name) => `${name}=$npm_config_${name}`).join(" ")} > told`;
    workspace.registry.publish({ name: "asks", scripts: { postinstall } });
    fs.writeFileSync(workspace.path("~/.npmrc"), "allow-scripts=asks");
    for (const name of ["NPM_CONFIG_CACHE", "NPM_CONFIG_USERCONFIG"]) delete workspace.env[name];
    await workspace.install({ cwd: "ours", install: { npm: "asks" } });
    await workspace.runNpm("install", "asks");
    const npmOutput = workspace.read("app/node_modules/asks/told");
    // `workspace.runNpm` passes the project as `--prefix`, so ignore the values that derive from the prefix.
    const stripPrefixPaths = (text) => text.replace(/ (prefix|global_prefix|globalconfig)=\/\S+/g, " $1");
    assert.equal(stripPrefixPaths(workspace.read("ours/node_modules/asks/told")), stripPrefixPaths(npmOutput));
  });

  it("sends a password only to the matching registry, and never prints it", async () => {
    const { registry } = workspace;
    const mirror = await startNpmRegistry();
    const route = "/right/-/right-1.0.0.tgz";
    mirror.routes[route] = registry.routes[route];
    registry.routes[route] = (_, response) => response.writeHead(302, { location: mirror.url + route }).end();
    const registryPrefix = `${registry.url.slice("http:".length)}/`;
    workspace.writeNpmrc(`${registryPrefix}:username=ann`, `${registryPrefix}:_password=${btoa("hush-hush")}`);
    await workspace.install(createAppTask("right"));
    const listAuthorizationHeaders = (server) => [
      ...new Set(server.requests.map(({ headers }) => headers.authorization)),
    ];
    assert.deepEqual(
      [listAuthorizationHeaders(registry), listAuthorizationHeaders(mirror)],
      [[`Basic ${btoa("ann:hush-hush")}`], [undefined]],
    );

    workspace.write({ "mine/package.json": {} });
    for (const cwd of ["app", "mine"]) {
      workspace.setTasks({ cwd, install: { npm: `${mirror.url}/absent.tgz?token=hush-hush` } });
      const { status, stdout, stderr } = await workspace.fitout("install");
      assert.deepEqual([status, (stdout + stderr).includes("hush-hush")], [1, false], stdout + stderr);
    }
  });

  it("uses the configured proxy", async () => {
    const { registry } = workspace;
    const proxy = await startHttpServer(
      Object.fromEntries(Object.entries(registry.routes).map(([route, handler]) => [registry.url + route, handler])),
    );
    for (const name of Object.keys(workspace.env)) if (/no_?proxy$/i.test(name)) delete workspace.env[name];
    workspace.writeNpmrc(`proxy=${proxy.url}`);
    await workspace.install(createAppTask("right"));
    assert.deepEqual([registry.requests.length, proxy.requests.length], [0, 4]);
  });

  it("warns when bin-links=false prevents linking a package's commands", async () => {
    workspace.writeNpmrc("bin-links=false");
    assert.match(
      getWarnings(await workspace.install(createAppTask("left@1"))).join(),
      /commands of left were not linked.*bin-links/,
    );
    assert.ok(!workspace.exists("app/node_modules/.bin"));
  });
});
