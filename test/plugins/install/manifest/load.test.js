import assert from "node:assert/strict";
import fs from "node:fs";
import { createEngine } from "../../../support/engine.js";

const createManifest = (name) => ({ name, tasks: [] });
const script = "module.exports = (session) => session.start();";

async function collectErrors(file, content, limits) {
  const engine = await createEngine({ files: { [file]: content }, limits });
  const { error } = await engine.attempt(file);
  assert.equal(error?.code, "EINVALID", error?.stack);
  assert.deepEqual(fs.readdirSync(engine.root).sort(), ["home", "project"]);
  return (error.errors ?? [error]).map(({ place: location, message, hint }) =>
    [location?.line, location?.path, message, hint].filter(Boolean).join(" | "),
  );
}

describe("finding an installer", () => {
  it("selects the first conventional name in a directory", async () => {
    const { plan, path } = await createEngine({
      files: {
        "fitout.json": createManifest("json"),
        "fitout.yaml": "name: yaml\ntasks: []",
        "fitout.yml": "name: yml\ntasks: []",
        "package.json": { name: "pkg", installer: { main: "setup/main.js", version: 7 } },
        "setup/main.js": script,
        "install.js": script,
      },
    });
    const found = [];
    for (const file of ["fitout.json", "fitout.yaml", "fitout.yml", "package.json", "install.js"]) {
      const { name, version } = await plan(".");
      found.push([name, version]);
      fs.rmSync(path(file));
    }
    assert.deepEqual(found, [
      ["json", undefined],
      ["yaml", undefined],
      ["yml", undefined],
      ["pkg", 7],
      ["project", undefined],
    ]);
    await assert.rejects(plan("."), { code: "EINVALID", message: /there is no installer in/ });
  });

  it("identifies one installer by its directory, its file or a link to it", async () => {
    const { install, path, project } = await createEngine({
      files: { "fitout.json": { tasks: [{ install: { bash: "true" } }] } },
    });
    fs.symlinkSync(project, path("~/linked"));
    const runs = [await install("."), await install("fitout.json"), await install("~/linked")];
    assert.deepEqual(
      runs.map(({ statuses }) => statuses[0]),
      ["installed", "unchanged", "unchanged"],
    );
  });

  it("names a path that does not exist, and a package's missing installer", async () => {
    const { plan } = await createEngine({ files: { "package.json": { installer: "gone.js" } } });
    await assert.rejects(plan("nowhere"), { code: "EINVALID", message: /nowhere: no such file/ });
    await assert.rejects(plan("."), { code: "EINVALID", message: /gone\.js does not exist/ });
  });
});

describe("checking an installer", () => {
  it("reports all errors together, each with its location, before anything changes", async () => {
    const text = `{
      "nmae": "demo",
      "tasks": [
        { "install": { "bash": "touch ran" } },
        { "optional": "yes", "when": { "platform": "linx" }, "install": [
          { "tar.gz": { "source": "a.tgz", "target": "a",
                        "sha265": "00" } },
          { "symlink": { "source": "a" } },
          { "symlnk": {} },
          "tmux" ] },
        { "bash": "true" },
        { "install": { "bash": "a",
                       "bash": "b" } },
        { "install": { "bash": { "code": "a", "udno": "b" } } },
        { "install": {} }
      ] }`;
    assert.deepEqual(await collectErrors("fitout.json", text), [
      '2 | nmae | unknown field "nmae" | Did you mean "name"?',
      "5 | tasks[1].optional | expected true or false, but found text",
      '5 | tasks[1].when.platform | "linx" is not an allowed value | Did you mean "linux"?',
      '7 | tasks[1].install[0]["tar.gz"].sha265 | unknown field "sha265" | Did you mean "sha256"?',
      '8 | tasks[1].install[1].symlink | "target" is missing',
      '9 | tasks[1].install[2].symlnk | unknown manager "symlnk" | Did you mean "symlink"?',
      '10 | tasks[1].install[3] | expected a list (AND) or an object (OR), but found text | Name a manager, as in { "bash": "…" }.',
      '11 | tasks[2] | the task has no "install" field | Put "bash" inside "install".',
      '13 | tasks[3].install.bash | duplicate key "bash": first defined on line 12 | Remove one key. To use a manager twice, pass it a list of items.',
      '14 | tasks[4].install.bash.udno | unknown field "udno" | Did you mean "undo"?',
      '15 | tasks[5].install | the OR object is empty: expected at least one manager name as a key | "fitout managers" lists them.',
    ]);
  });

  it("gives lines in YAML too", async () => {
    const text = "tasks:\n  - install:\n      bash: true\n  - name: a\n    name: b\n    install: { bash: x }\n";
    const [quotes, duplicate] = await collectErrors("fitout.yaml", text);
    assert.match(
      quotes,
      /^3 \| tasks\[0\]\.install\.bash \| expected text or an object, but found true \| Put it in quotes/,
    );
    assert.match(duplicate, /^5 \| tasks\[1\]\.name \| duplicate key "name": first defined on line 4/);
  });

  for (const [file, text, expected] of [
    ["fitout.json", '{\n"tasks": [\n{ "a": 1 "b": 2 }]}', /^3 \| the file is not valid JSON: comma expected/],
    ["fitout.json", "", /not valid JSON: it is empty/],
    ["fitout.json", "[]", /expected an object, but found a list/],
    ["fitout.json", "null", /expected an object, but found nothing/],
    ["fitout.json", "{}", /"tasks" is missing/],
    ["fitout.json", '{ "tasks": [null] }', /tasks\[0\] \| expected an object/],
    [
      "fitout.json",
      '{ "tasks": [{ "unless": "", "install": [] }] }',
      /tasks\[0\]\.unless \| the value must not be empty/,
    ],
    ["fitout.yaml", "", /expected an object, but found nothing/],
    ["fitout.yaml", "tasks:\n\t- a", /^2 \| the file is not valid YAML/],
    ["fitout.yaml", "tasks: *none", /^1 \| there is no anchor named "none"/],
    ["fitout.yaml", "tasks: []\n---\nname: b", /^3 \| the file has more than one YAML document/],
    [
      "fitout.yaml",
      "tasks: []\nname: {{arch}}",
      /^2 \| a YAML mapping key must be a scalar, not a collection or an alias \| Put quotes/,
    ],
    ["fitout.yaml", "tasks: []\nname: {{arch}}/x", /^2 \| the file is not valid YAML.*Put quotes/],
    ["notes.txt", "tasks", /unsupported file extension/],
  ]) {
    it(`explains ${JSON.stringify(text)} in ${file}`, async () =>
      assert.match((await collectErrors(file, text))[0], expected));
  }

  it("finds a duplicate key that is added to an installed manifest without changing its value", async () => {
    const { install, attempt, write } = await createEngine({ files: { "fitout.json": '{ "tasks": [] }' } });
    await install(".");
    write({ "fitout.json": '{ "tasks": [1], "tasks": [] }' });
    assert.match((await attempt(".")).error.message, /duplicate key "tasks"/);
  });

  it("reads an installed YAML manifest as it did the first time", async () => {
    for (const [field, version] of [
      ["version: 2", 2],
      ["version: 1.10", "1.10"],
      ["<<: { version: 3 }", 3],
      ["x-number: &number 4\nversion: *number", 4],
    ]) {
      const { host } = await createEngine({ files: { "fitout.yaml": `${field}\ntasks: []` } });
      assert.deepEqual([(await host.install()).version, (await host.install()).version], [version, version], field);
    }
  });

  it("gives the line when a task of an installed YAML manifest fails", async () => {
    const yaml = "tasks:\n  - unless: test -e done\n    install:\n      bash: test ! -e broken";
    const { install, attempt, write } = await createEngine({ files: { "fitout.yaml": yaml } });
    await install(".");
    write({ broken: "" });
    assert.equal((await attempt(".")).error.place.line, 4);
  });

  it("passes unknown options to managers, and warns about a similar name", async () => {
    let seen;
    const { install } = await createEngine({
      managers: [{ name: "look", execute: (_, { options }) => void (seen = options) }],
    });
    const { messages } = await install([{ flavour: "mint", optinal: "mint", install: { look: 1 } }]);
    assert.equal(seen.flavour, "mint");
    assert.match(messages, /^[^\n]*"optinal" is not a task option\. Did you mean "optional"\?$/);
  });
});

describe("manifests as people save them", () => {
  const code = "cat > 'né e.txt' <<END\nça va\nEND\n";
  const json = JSON.stringify(
    { name: "café", version: "1.10", tasks: [{ cwd: "my dír", install: { bash: code } }] },
    null,
    2,
  );
  const yaml = `name: café\nversion: 1.10\ntasks:\n  - cwd: my dír\n    install:\n      bash: |\n${code.replace(/^(?=.)/gm, "        ")}`;
  const encodings = {
    "a byte-order mark": (text) => `\ufeff${text}`,
    CRLF: (text) => text.replaceAll("\n", "\r\n"),
    "UTF-16LE": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
    "UTF-16BE": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
    "UTF-16 without a mark": (text) => Buffer.from(text, "utf16le"),
  };
  const cases = [
    ...Object.entries(encodings).flatMap(([description, save]) => [
      [description, "fitout.json", save(json)],
      [description, "fitout.yaml", save(yaml)],
    ]),
    ["comments and trailing commas", "fitout.json", `// ours\n${json.replace(/\n {2}\]/, ", /* last */ ],")}`],
    ["1.10 as a number", "fitout.json", json.replace('"1.10"', "1.10")],
  ];
  for (const [description, file, content] of cases) {
    it(`reads ${file} with ${description} as it does a clean one`, async () => {
      const { install, read, host, write, path } = await createEngine({ files: { [file]: content } });
      await install(".");
      assert.equal(read("my dír/né e.txt"), "ça va\n");
      assert.deepEqual(
        (await host.list()).map(({ name, version }) => [name, version]),
        [["café", "1.10"]],
      );
      fs.rmSync(path(file));
      write({ "fitout.json": json });
      assert.deepEqual((await install(".")).statuses, ["unchanged"]);
    });
  }

  it("accepts control characters, and brackets at their key's indentation, and leaves scripts as written", async () => {
    const text = "x-a: [\n  1,\n  { b: 2 }\n]\nx-b: |\n  f() {\n    echo \x1b[0m\n  }\nx-c: {\n  d: 010\n}\ntasks: []";
    const { host } = await createEngine({ files: { "fitout.yaml": text } });
    const { manifest } = await host.services.engine.read(".");
    assert.deepEqual(
      [manifest["x-a"], manifest["x-b"], manifest["x-c"]],
      [[1, { b: 2 }], "f() {\n  echo \x1b[0m\n}\n", { d: "010" }],
    );
  });

  it("refuses YAML that is within the size limit but too dense to hold in memory", async () => {
    const { plan } = await createEngine({ files: { "fitout.yaml": `tasks: []\nx-a: [${"0,".repeat(2 ** 20)}0]` } });
    await assert.rejects(plan("."), { message: /more than 524288 values/, hint: /FITOUT_MAX_MANIFEST_BYTES/ });
  });

  it("accepts YAML anchors, merges and numbers in env", async () => {
    const text =
      "x-base: &base\n  env: { V: 3.10, N: 2 }\n  timeout: 30.0\ntasks:\n  - <<: *base\n    install: { bash: echo $V $N > out }";
    const { install, read } = await createEngine({ files: { "fitout.yaml": text } });
    await install(".");
    assert.equal(read("out"), "3.10 2\n");
  });
});

describe("limits on a manifest", () => {
  const createNestedArray = (depth) => `${"[".repeat(depth)}${"]".repeat(depth)}`;
  const laughs = Array.from({ length: 12 }, (_, n) => `x-${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`).join("\n");
  for (const [limitName, file, text, variable, limits] of [
    [
      "size",
      "fitout.json",
      JSON.stringify({ name: "x".repeat(2000), tasks: [] }),
      "MANIFEST_BYTES",
      { manifestBytes: 1000 },
    ],
    ["nesting of JSON", "fitout.json", `{"tasks":[{"install":${createNestedArray(100_000)}}]}`, "NESTING"],
    [
      "nesting of JSON with comments",
      "fitout.json",
      `//\n{"tasks":[{"install":${createNestedArray(100_000)}}]}`,
      "NESTING",
    ],
    ["nesting of YAML", "fitout.yaml", `tasks: [{install: ${createNestedArray(20_000)}}]`, "NESTING"],
    ["an alias that holds itself", "fitout.yaml", "tasks: &a [{install: *a}]", "NESTING"],
    ["aliases", "fitout.yaml", `x-0: &a0 [x]\n${laughs}\ntasks: []`, "YAML_ALIASES"],
  ]) {
    it(`refuses too much ${limitName}, and says how to raise the limit`, async () => {
      assert.match((await collectErrors(file, text, limits))[0], new RegExp(`raise FITOUT_MAX_${variable}`));
    });
  }

  it("reads a limit from the environment", async () => {
    const { start } = await createEngine({
      files: { "fitout.json": `{"tasks":[{"install":${createNestedArray(150)}}]}` },
    });
    const getStatusWithLimit = async (limit) =>
      (await start(["plan"], { env: { FITOUT_MAX_NESTING: limit } }).finished).status;
    assert.deepEqual(
      [await getStatusWithLimit(""), await getStatusWithLimit("200"), await getStatusWithLimit("lots")],
      [2, 0, 2],
    );
  });
});
