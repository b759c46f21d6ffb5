import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createEngine } from "../../../support/engine.js";
import { createTarball } from "../../../support/files.js";
import { startHttpServer } from "../../../support/server.js";
import { createWorkspace } from "../../../support/workspace.js";

const { platform, arch } = process;
const otherPlatform = platform === "linux" ? "darwin" : "linux";

/** Returns the item that a manager receives for the YAML text `item`, in a manifest that starts with `top`. */
async function getReceivedItem(top, item, { options, env, name = "look", task = "" } = {}) {
  const seen = [];
  const managers = [{ name, execute: (given) => void seen.push(given) }];
  const files = { "fitout.yaml": `${top}\ntasks:\n  - install: { look: ${item} }\n    ${task}` };
  const { install } = await createEngine({ files, managers, env });
  await install(".", options);
  return seen[0];
}

async function getRefusal(text, options) {
  const { attempt } = await createEngine({ files: { "fitout.yaml": text } });
  const { error } = await attempt(".", options);
  assert.ok(error, "it was installed");
  return (error.errors ?? [error]).map(({ code, place: location, message }) =>
    [code, location?.line, message].join(" | "),
  );
}

describe("vars", () => {
  it("expand in every field and key, and leave other braces unchanged", async () => {
    const item = '{ a: "x-{{v}}-{{ v }}", "{{v}}": ["{{v}}", 1], b: "{{other}} {{arch}} {{ .Go }} {{constructor}}" }';
    assert.deepEqual(await getReceivedItem("vars: { v: one }", item), {
      a: "x-one-one",
      one: ["one", 1],
      b: `{{other}} ${arch} {{ .Go }} {{constructor}}`,
    });
  });

  it("expand platform and arch in an item and in a var", async () => {
    const item = '"{{platform}} {{file}}"';
    const top = 'vars: { v: 2, file: "t-{{v}}-{{arch}}" }';
    assert.equal(await getReceivedItem(top, item), `${platform} t-2-${arch}`);
  });

  it("stay text as it was written", async () => {
    const top = "vars: { a: 1.10, b: 007, c: 0x1F, d: True, e: 1e3, timeout: 1.50, f: '$& $(id)' }";
    const item = '{ all: "{{a}} {{b}} {{c}} {{d}} {{e}} {{timeout}} {{f}}" }';
    assert.equal((await getReceivedItem(top, item)).all, "1.10 007 0x1F True 1e3 1.50 $& $(id)");

    const json = '{ "vars": { "go": 1.20 }, "tasks": [{ "install": { "write": { "out": "{{go}}" } } }] }';
    const { install, read } = await createEngine({ files: { "fitout.json": json } });
    await install(".");
    assert.equal(read("out"), "1.20");
  });

  it("come from the option before the task, and from the task before the top", async () => {
    const [top, item, task] = ["vars: { a: top, b: top, c: top }", '"{{a}} {{b}} {{c}}"', "vars: { b: task, c: task }"];
    assert.equal(await getReceivedItem(top, item, { task, options: { vars: { c: "{{a}}" } } }), "top task {{a}}");
  });

  it("select the most specific entry of a map", async () => {
    const uname = { x64: "x86_64", arm64: "aarch64" }[arch];
    const top = `vars:
      a: { default: no, ${arch}: no, ${platform}: no, ${platform}-${uname}: both }
      b: { default: no, ${uname}: arch }
      c: { ${otherPlatform}: no, default: default }`;
    assert.equal(await getReceivedItem(top, '"{{a}} {{b}} {{c}}"'), "both arch default");
  });

  it("read the environment, whose values are not expanded recursively", async () => {
    const top = "vars: { a: { env: SET_ONE, default: no }, b: { env: UNSET_ONE, default: 2.0 } }";
    assert.equal(await getReceivedItem(top, '"{{a}} {{b}}"', { env: { SET_ONE: "{{b}}" } }), "{{b}} 2.0");
  });

  it("reach a script through cwd, env and args, and never through its code", async () => {
    const code = 'echo "{{v}} $1 $V ${PWD##*/}" > ../out';
    const tasks = [
      { cwd: "{{v}}", env: { V: "{{v}}" }, install: { bash: { code, args: ["name", "{{v}}"] } } },
      { unless: "test '{{v}}' != '{{'v'}}'", install: { bash: "echo '{{v}}' >> out" } },
    ];
    const { install, read } = await createEngine();
    await install({ vars: { v: "a'; b" }, tasks });
    assert.equal(read("out"), "{{v}} a'; b a'; b a'; b\n{{v}}\n");
  });

  it("run again just the tasks whose values changed", async () => {
    const createManifest = (text) => ({
      vars: { v: "1" },
      tasks: [
        { name: "uses", install: { write: { a: text } } },
        { name: "does not", install: { write: { b: "b" } } },
      ],
    });
    const { install, read } = await createEngine();
    await install(createManifest("1"));
    assert.deepEqual((await install(createManifest("{{v}}"))).statuses, ["unchanged", "unchanged"]);
    assert.deepEqual((await install(createManifest("{{v}}"), { vars: { v: "2" } })).statuses, [
      "installed",
      "unchanged",
    ]);
    assert.equal(read("a"), "2");
  });

  it("all count for a template, which gets them from its context", async () => {
    const managers = [{ name: "render", execute: (_, { files, vars }) => files.write("out", JSON.stringify(vars)) }];
    const { install, read } = await createEngine({ managers });
    const manifest = {
      vars: { a: 1 },
      tasks: [{ name: "t", vars: { b: 2 }, install: { render: { template: true } } }],
    };
    await install(manifest);
    await install(manifest, { vars: { a: "3" } });
    assert.deepEqual(JSON.parse(read("out")), { a: "3", b: "2" });
  });

  it("are evaluated again for a visit as another machine", async () => {
    const { host, project } = await createEngine();
    const tasks = [{ install: { write: "{{os}}" } }];
    const installer = await host.services.engine.open({
      manifest: { vars: { os: { darwin: "mac", default: "any" } }, tasks },
      folder: project,
    });
    const items = [];
    for (const item of ["darwin", "linux"])
      await installer.visitSteps(async ({ item }) => void items.push(item), { platform: item });
    assert.deepEqual(items, ["mac", "any"]);
  });

  const createManifestWithVars = (vars) =>
    `vars:\n  ${vars}\ntasks:\n  - install: { write: { first: x } }\n  - install: { write: { a: "{{v}}" } }`;
  for (const [vars, expected] of [
    ["v: { env: UNSET_ONE }", 'EINVALID | 2 | the var "v" has no value: UNSET_ONE is not set'],
    [`v: { ${otherPlatform}: x }`, `EINVALID | 2 | the var "v" has no value for ${platform}-${arch}`],
    ['v: "{{w}}"\n  w: "{{v}}"', 'EINVALID | 2 | the var "v" references itself: v → w → v'],
    ["v: { linx: x }", 'EINVALID | 2 | "linx" is not a platform, arch, platform-arch, libc or "default"'],
    ["v: { env: A, defualt: x }", 'EINVALID | 2 | unknown field "defualt"'],
    ["v: [a]", "EINVALID | 2 | expected text or a number or true or false, but found a list"],
  ]) {
    it(`refuse ${JSON.stringify(vars)} with its line`, async () =>
      assert.deepEqual(await getRefusal(createManifestWithVars(vars)), [expected]));
  }

  it("refuse an override, or a placeholder in a built-in manager's URL, that names no var", async () => {
    assert.deepEqual(await getRefusal(createManifestWithVars("v: 1"), { vars: { w: "2" } }), [
      'EUSAGE |  | --var: project has no var named "w"',
    ]);
    assert.deepEqual(await getRefusal('tasks:\n  - install:\n      folder: "{{nope}}"'), [
      'EINVALID | 3 | there is no var named "nope"',
    ]);
  });

  it("may lack a value while no task that runs needs it", async () => {
    const tasks = [
      { name: "other", when: { platform: otherPlatform }, install: { "tar.gz": { url: "{{v}}", target: "x" } } },
      { name: "extra", ignore: true, install: { write: { a: "{{v}}" } } },
    ];
    const { attempt, exists } = await createEngine();
    const manifest = { vars: { v: { env: "UNSET_ONE" } }, tasks };
    assert.deepEqual((await attempt(manifest)).statuses, ["skipped", "skipped"]);
    assert.match((await attempt(manifest, { with: ["extra"] })).error.message, /UNSET_ONE is not set/);
    assert.equal(exists("a"), false);
  });

  it("cannot expand a manifest beyond the size limit", async () => {
    const doubled = Array.from({ length: 40 }, (_, n) => `v${n + 1}: "{{v${n}}}{{v${n}}}"`);
    assert.match(
      (await getRefusal(createManifestWithVars(["v0: x", ...doubled, 'v: "{{v40}}"'].join("\n  "))))[0],
      /is larger than/,
    );
  });
});

describe("a secret var", () => {
  const SECRET = "hunter2-s3cr3t";
  const vars = { token: { env: "MY_TOKEN", secret: true } };

  it("is used, and is never printed or stored", async () => {
    const server = await startHttpServer({ "/t.tgz": createTarball({ "t/f": "1" }) });
    const code = 'printf %s "${T:0:5}"; sleep 0.2; echo "${T:5} $MY_TOKEN"';
    const tasks = [
      {
        install: {
          "tar.gz": { url: `${server.url}/t.tgz?{{token}}`, headers: { "X-Mine": "{{token}}" }, dir: "t", target: "t" },
        },
      },
      { env: { T: "{{token}}" }, install: { bash: { code, undo: "true" } } },
      { install: { file: { target: "~/plain", content: "key={{token}}\n" } } },
      { install: { block: { target: "~/.rc", content: "key={{token}}" } } },
      { install: { json: { target: "~/a.json", set: { key: "{{token}}" } } } },
      { install: { environment: { set: { KEY: "{{token}}" } } } },
      { optional: true, name: "fails", install: { bash: "echo $MY_TOKEN; exit 1" } },
    ];
    const workspace = createWorkspace({ "fitout.json": { vars, tasks } });
    workspace.env.MY_TOKEN = SECRET;
    const printed = [];
    for (const args of [
      ["plan", "--diff"],
      ["lock"],
      ["install"],
      ["install", "--json", "--force"],
      ["log"],
      ["list", "--json"],
    ]) {
      const { stdout, stderr } = await workspace.fitout(...args);
      printed.push(stdout + stderr);
    }
    assert.match(printed[2], /│ \*\*\* \*\*\*\n/);
    assert.doesNotMatch(printed.join(""), /hunte|s3cr3t/);
    assert.equal(server.requests[0].headers["x-mine"], SECRET);
    assert.equal(workspace.read("~/plain"), `key=${SECRET}\n`);
    const holders = execFileSync("grep", ["-rl", SECRET, "."], { cwd: workspace.root, encoding: "utf8" });
    assert.deepEqual(holders.trim().split("\n").sort(), ["./home/.rc", "./home/a.json", "./home/plain"]);
  });

  it("is refused where a receipt would have to hold it", async () => {
    const { attempt } = await createEngine();
    const { error } = await attempt({ vars, tasks: [{ cwd: "{{token}}", install: [] }] }, { vars: { token: SECRET } });
    assert.equal(error.message, 'the var "token" is secret, and "cwd" would be stored');
  });

  it("does not fetch again when it changes in a header", async () => {
    const { install } = await createEngine({ managers: [{ name: "fetch", execute() {} }] });
    const manifest = { vars, tasks: [{ install: { fetch: { headers: { Authorization: "Bearer {{token}}" } } } }] };
    await install(manifest, { vars: { token: SECRET } });
    assert.deepEqual((await install(manifest, { vars: { token: `${SECRET}-2` } })).statuses, ["unchanged"]);
  });
});
