import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import makeInstaller from "fitout/installer-maker";
import { snapshotDirectory, createTempDirectory, writeFiles } from "../support/files.js";
import { createMinimalBin, createProgramWorkspace, createTarget } from "../support/targets.js";
import { requireTools, waitFor } from "../support/tools.js";

const createEntryFile = (body) => ({ name: "index.js", body });
const PRINT_RELEASE = createEntryFile('console.log(process.env.RELEASE ?? "own")');

/** Returns a target whose working directory contains run.sh, the script built from `options`. */
async function createTargetWithScript(options, targetOptions) {
  const target = await createTarget(targetOptions);
  target.write({ "run.sh": await buffer(makeInstaller(options)) });
  return target;
}

describe("fitout/installer-maker", () => {
  it("packs a program written for the documented API", async () => {
    const builder = createProgramWorkspace({
      "main.js": `require("fitout/incremental")("../state", [
        () => console.log(require("./package.json").name, require("fs").readFileSync("renamed.txt", "utf8"))]).done()`,
      "package.json": { name: "sample" },
      "crate/inside.txt": "contents",
      "build.js": `var makeInstaller = require("fitout/installer-maker")
        var fs = require("fs")
        makeInstaller({
          nodeVersions: ["0.10.29"],
          files: [{ name: "index.js", body: fs.createReadStream("main.js") }, "package.json", "node_modules/fitout",
            { name: "renamed.txt", location: "crate/inside.txt" }],
        }).pipe(fs.createWriteStream("out.sh")).on("finish", function () { console.log("written") })`,
    });
    const { stdout, stderr } = await builder.node("build.js");
    assert.equal(stdout, "written\n");
    assert.match(stderr, /fitout supports none of nodeVersions \(0\.10\.29\)/);
    assert.match(builder.read("out.sh"), /^[\n -~]*$/, "plain text, which survives being pasted");

    const target = await createTarget();
    assert.equal((await target.sh(builder.path("out.sh"))).stdout, "sample contents\n");
    assert.equal((await target.sh(builder.path("out.sh"))).stdout, "");
    assert.deepEqual(fs.readdirSync(target.project), ["state"]);
  });

  it("runs when pasting has added or dropped line breaks at the end, but not when it has lost a line", async () => {
    const target = await createTargetWithScript({ files: [PRINT_RELEASE] });
    const text = target.read("run.sh");
    target.write({ longer: `${text}\n\n`, shorter: text.trimEnd(), cut: text.replace(/.+\n$/, "") });
    for (const name of ["longer", "shorter"]) assert.equal((await target.sh(name)).stdout, "own\n", name);
    const { status, stderr } = await target.sh("cut");
    assert.match(stderr, /is corrupt/);
    assert.equal(status, 2);
  });

  it("accepts every form of options.files", async () => {
    const long = `${"long/".repeat(60)}é ${"x".repeat(120)}`;
    const builder = createProgramWorkspace({
      "lib/tool": "#!/bin/sh\n",
      "../above.txt": "above",
      "../far/absolute.txt": "absolute",
      "build.js": `require("fitout/installer-maker")({ files: [
        { name: "index.js", body: "" }, "./lib/", "../above.txt", require("path").resolve("../far"),
        { name: "buffer", body: Buffer.from([0, 255]) }, { name: "object", body: { toString: () => "text" } },
        { name: "blank" }, { name: "empty", type: "directory" }, { name: "copy", location: "lib", type: "directory" },
        { name: "${long}", body: "deep" },
      ] }).pipe(process.stdout)`,
    });
    fs.symlinkSync("tool", builder.path("lib/link"));
    const target = await createTarget();
    target.write({ "run.sh": (await builder.node("build.js")).stdout });
    assert.equal((await target.sh("run.sh", "--fitout-extract", "out")).status, 0);
    assert.equal(target.read(`out/${long}`), "deep");
    fs.rmSync(target.path("out/long"), { recursive: true });
    assert.deepEqual(snapshotDirectory(target.path("out")), {
      "above.txt": "file 644 above",
      blank: "file 644 ",
      buffer: "file 644 \0\xff",
      copy: "folder 755",
      "copy/link": "link tool",
      "copy/tool": "file 755 #!/bin/sh\n",
      empty: "folder 755",
      far: "folder 755",
      "far/absolute.txt": "file 644 absolute",
      "index.js": "file 644 ",
      lib: "folder 755",
      "lib/link": "link tool",
      "lib/tool": "file 755 #!/bin/sh\n",
      object: "file 644 text",
      "package.json": "file 644 {}\n",
    });
  });

  it("extracts an entry whose name is outside the temporary directory to that path", async () => {
    const absolute = path.join(createTempDirectory(), "it's/here");
    const location = writeFiles(createTempDirectory(), { ".hidden": "in folder" });
    const target = await createTargetWithScript({
      files: [createEntryFile(""), { name: "../kept", location }, { name: absolute, body: "far" }],
    });
    assert.equal((await target.sh("run.sh")).status, 0);
    assert.deepEqual([target.read("kept/.hidden"), target.read(absolute)], ["in folder", "far"]);
  });

  it("runs in tempDir, forwards arguments, stdin and exit status, and cleans up", async () => {
    const body = `console.log(JSON.stringify([process.cwd(), process.argv.slice(2), require("fs").readFileSync(0, "utf8")]));
      process.exit(7)`;
    const target = await createTargetWithScript({ files: [createEntryFile(body)], tempDir: "my $temp" });
    target.write({ "package.json": { type: "module" } });
    const args = ["--list", "two words", "", "$HOME *"];
    for (const shell of ["sh", "bash"]) {
      const { child, finished } = target.launch(shell, ["run.sh", ...args], { stdio: "pipe" });
      child.stdin.end("typed");
      const { status, json } = await finished;
      assert.deepEqual([status, json], [7, [target.path("my $temp"), args, "typed"]]);
    }
    assert.deepEqual(fs.readdirSync(target.project), ["package.json", "run.sh"]);
  });

  it("does not modify an existing directory named like tempDir", async () => {
    const target = await createTargetWithScript({ files: [PRINT_RELEASE] });
    target.write({ "temporaryPackageFolder/mine": "precious" });
    const before = snapshotDirectory(target.project);
    assert.equal((await target.sh("run.sh")).stdout, "own\n");
    assert.deepEqual(snapshotDirectory(target.project), before);
  });

  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    it(`forwards ${signal}, waits for the program, and cleans up`, async () => {
      const body = `process.on("${signal}", () => setTimeout(() => { require("./late.js"); process.exit(9) }, 50));
        console.log("ready"); setInterval(() => {}, 1000)`;
      const target = await createTargetWithScript({
        files: [createEntryFile(body), { name: "late.js", body: "console.log('late')" }],
      });
      const { child, output, finished } = target.launch("sh", ["run.sh"]);
      await waitFor(() => output.stdout);
      child.kill(signal);
      const { status, stdout } = await finished;
      assert.deepEqual([status, stdout, fs.readdirSync(target.project)], [9, "ready\nlate\n", ["run.sh"]]);
    });
  }

  it("reads files through makeInstaller.fs", async () => {
    const directory = writeFiles(createTempDirectory(), { "virtual.js": "console.log('through')" });
    const redirectMethod = (name) => [name, (file) => fs[name](path.join(directory, file))];
    makeInstaller.fs = Object.fromEntries(["statSync", "createReadStream"].map(redirectMethod));
    const target = await createTargetWithScript({ files: ["virtual.js"] }).finally(() => (makeInstaller.fs = fs));
    assert.equal((await target.sh("run.sh")).stdout, "through\n");
  });

  it("reports every invalid option as an error event of the stream", async () => {
    const missing = path.join(createTempDirectory(), "missing");
    const slow = Readable.from(
      (async function* () {
        yield await fs.promises.readFile(import.meta.filename);
      })(),
    );
    const cases = [
      [{ files: [createEntryFile(slow), { name: "b", body: fs.createReadStream(missing) }] }, /cannot pack b: ENOENT/],
      [undefined, /options: .*expected object/],
      [{ files: [] }, /must start with the script to run/],
      [{ files: [missing] }, /cannot pack missing: ENOENT/],
      [{ files: [{ body: "" }] }, /options.files\[0\]: a file entry requires a "name"/],
      [{ files: [{ name: "a", location: import.meta.dirname, type: "file" }] }, /is not a file/],
      [{ files: [createEntryFile("")], nodeVersions: ["newest"] }, /options.nodeVersions\[0\]: must be a version/],
      [{ files: [createEntryFile("")], tempDir: ".." }, /options.tempDir: must be a single directory name/],
      [{ files: [createEntryFile("")], nodeVersions: ["18"], withNode: true }, /cannot be embedded/],
    ];
    for (const [options, message] of cases) await assert.rejects(buffer(makeInstaller(options)), message);
  });

  it("reports a missing file before anything reads the stream", async () => {
    const stream = makeInstaller({ files: [path.join(createTempDirectory(), "missing")] });
    const error = await new Promise((resolve) => stream.on("error", resolve));
    assert.match(error.message, /cannot pack missing: ENOENT/);
  });

  describe("nodeVersions", () => {
    const [major, minor, patch] = process.versions.node.split(".").map(Number);

    it("accepts the Node.js on PATH only if it is listed", async function () {
      requireTools(this, "curl");
      const currentVersion = process.versions.node;
      const accepted = [
        ["0.10.29", currentVersion],
        [`${major}`],
        [`>=${currentVersion}`],
        [`<=${currentVersion}`],
        [`^${major}.0.0 || 99`],
        ["*"],
      ];
      const refused = [
        [`${major}.${minor}.${patch + 1}`],
        [`>${currentVersion}`],
        [`>=1 <${currentVersion}`],
        [`${major - 1}.x`],
      ];
      for (const nodeVersions of [...accepted, ...refused]) {
        const target = await createTargetWithScript({ files: [PRINT_RELEASE], nodeVersions });
        const { status, stdout, stderr } = await target.sh("run.sh");
        const expected = accepted.includes(nodeVersions) ? [0, "own\n"] : [1, ""];
        assert.deepEqual([status, stdout], expected, nodeVersions.join());
        if (status) assert.ok(stderr.includes(`Node.js ${nodeVersions[0]} is needed, not v${currentVersion}`), stderr);
      }
    });

    for (const tool of ["curl", "wget"]) {
      it(`fetches the highest with ${tool}, once`, async function () {
        requireTools(this, tool);
        const options = { files: [PRINT_RELEASE], nodeVersions: ["9.9.9", "10.2.3"] };
        const target = await createTargetWithScript(options, { env: { PATH: createMinimalBin([tool]) } });
        target.publishNode("10.2.3");
        assert.equal((await target.sh("run.sh")).stdout, "10.2.3\n");
        assert.equal((await target.sh("run.sh")).stdout, "10.2.3\n");
        assert.equal(target.mirror.requests.length, 2);
      });
    }

    it("neither runs nor caches a Node.js download with a checksum mismatch", async function () {
      requireTools(this, "curl");
      const target = await createTargetWithScript({ files: [PRINT_RELEASE], nodeVersions: ["10.2.3"] });
      const { route } = target.publishNode("10.2.3");
      const pinned = await target.launch("sh", ["run.sh"], { env: { FITOUT_NODE_SHA256: "f".repeat(64) } }).finished;
      target.mirror.routes[route] = "<html>Sign in</html>";
      target.env.FITOUT_NODE_MIRROR = target.mirror.url.replace("//", "//user:secret@");
      for (const { status, stdout, stderr } of [pinned, await target.sh("run.sh")]) {
        assert.deepEqual([status, stdout], [1, ""]);
        assert.match(stderr, /does not match its checksum/);
        assert.doesNotMatch(stderr, /secret/);
      }
      assert.deepEqual(fs.readdirSync(path.join(target.state, "runtime")), []);
    });
  });
});
