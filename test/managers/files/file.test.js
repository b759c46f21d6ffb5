import assert from "node:assert/strict";
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { sha256 } from "../../../core/util/digest.ts";
import { examples } from "../../../managers/files/file/index.ts";
import { startHttpServer } from "../../support/server.js";
import { assertConforms, createMachine, FAILING_STEP } from "./support.js";

describe("file", () => {
  it("copies, links and reports names that are not UTF-8", async () => {
    const machine = await createMachine({ "source/plain": "" });
    const getLatin1Path = (directory) =>
      Buffer.concat([Buffer.from(machine.path(directory)), Buffer.from("/caf\xe9", "latin1")]);
    fs.writeFileSync(getLatin1Path("source"), "one");
    const steps = [
      { file: { source: "source", target: "copy" } },
      { symlink: { source: "source", target: "links", each: true } },
    ];
    await machine.install(steps);
    fs.writeFileSync(getLatin1Path("source"), "two");
    await machine.install(steps);
    assert.deepEqual(
      [fs.readFileSync(getLatin1Path("copy"), "utf8"), fs.readlinkSync(getLatin1Path("links"), "buffer")],
      ["two", getLatin1Path("source")],
    );
    assert.deepEqual(await machine.problems(), []);
    fs.writeFileSync(getLatin1Path("copy"), "mine");
    assert.deepEqual(await machine.uninstall(), ["copy/caf\udce9: you edited it"]);
  });

  it("passes the conformance suite", () => assertConforms("file", examples));

  it("writes content, detects modification, and restores the user's file", async () => {
    const machine = await createMachine({ conf: "mine" });
    const before = machine.tree();
    const step = {
      file: [
        { target: "conf", content: "{{ .Go }} $x\n" },
        { target: "~/a/b", content: "", mode: "600" },
      ],
    };
    await machine.fail([step, FAILING_STEP]);
    assert.deepEqual(machine.tree(), before);
    await machine.install(step);
    assert.deepEqual([machine.read("conf"), machine.mode("~/a/b")], ["{{ .Go }} $x\n", "600"]);
    assert.equal((await machine.install(step)).changed, false);
    fs.rmSync(machine.path("~/a/b"));
    assert.deepEqual(await machine.problems(), ["missing ~/a/b"]);
    await machine.install(step);
    assert.deepEqual(await machine.uninstall(), []);
    assert.deepEqual(machine.tree(), before);
  });

  it("merges a directory, keeping its modes and links and the target's other files, and tracks its source", async () => {
    const machine = await createMachine({ "from/bin/run": "#!/bin/sh", "from/.rc": "1", "to/mine": "" });
    fs.symlinkSync("bin/run", machine.path("from/run"));
    const step = { file: { source: "from", target: "to" } };
    await machine.install(step);
    assert.deepEqual([machine.mode("to/bin/run"), fs.readlinkSync(machine.path("to/run"))], ["755", "bin/run"]);
    fs.renameSync(machine.path("from/.rc"), machine.path("from/.profile"));
    await machine.install(step);
    assert.deepEqual(fs.readdirSync(machine.path("to")), [".profile", "bin", "mine", "run"]);
    await machine.uninstall();
    assert.deepEqual(fs.readdirSync(machine.path("to")), ["mine"]);
  });

  it("substitutes a template's declared vars as text, in its own encoding, and again when one changes", async () => {
    const encodeUtf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");
    const binary = Buffer.from("\x7fELF\0\0{{who}}");
    const machine = await createMachine({
      "t/a": "{{who}} {{ arch }} {{other}}\r\n",
      "t/b": encodeUtf16("{{who}}"),
      "t/c": binary,
    });
    const step = { file: { source: "t", target: "out", template: true } };
    await machine.install(step, { vars: { who: "first" } });
    await machine.install(step, { vars: { who: "é $& \\1" } });
    assert.equal(machine.read("out/a"), `é $& \\1 ${process.arch} {{other}}\r\n`);
    assert.deepEqual(fs.readFileSync(machine.path("out/b")), encodeUtf16("é $& \\1"));
    assert.deepEqual(fs.readFileSync(machine.path("out/c")), binary);
  });

  it("downloads with headers from the first mirror that has it, checks a list of checksums, and decompresses", async () => {
    const packed = gzipSync("#!/bin/sh\n");
    const { url, requests } = await startHttpServer({ "/tool.gz": packed, "/SUMS": `${sha256(packed)}  tool.gz\n` });
    const machine = await createMachine();
    const from = {
      url: [`${url}/gone/tool.gz`, `${url}/tool.gz`],
      checksums: `${url}/SUMS`,
      headers: { "X-Key": "k" },
    };
    await machine.install({ file: { ...from, target: "bin/tool", mode: "755", decompress: true } });
    assert.deepEqual([machine.read("bin/tool"), machine.mode("bin/tool")], ["#!/bin/sh\n", "755"]);
    assert.equal(requests.findLast((request) => request.url === "/tool.gz").headers["x-key"], "k");
  });

  it("accepts an HTML response only for an HTML file name", async () => {
    const serveHtmlPage = (_, response) =>
      response.writeHead(200, { "content-type": "text/html" }).end("<!doctype html><p>");
    const { url } = await startHttpServer({ "/page": serveHtmlPage });
    const machine = await createMachine();
    assert.equal((await machine.fail({ file: { url: `${url}/page`, target: "tool" } })).code, "EDOWNLOAD");
    await machine.install({ file: { url: `${url}/page`, target: "index.html" } });
    assert.equal(machine.mode("index.html"), (0o666 & ~process.umask()).toString(8));
  });

  it("rejects invalid items, and changes nothing", async () => {
    const machine = await createMachine({ "folder/mine": "", a: "a" });
    const before = machine.tree();
    for (const [item, message] of [
      [{ target: "x" }, /exactly one of/],
      [{ target: "x", content: "", source: "a" }, /exactly one of/],
      [{ target: "x", content: "", decompress: true }, /require .*source/],
      [{ target: "x", source: "a", headers: { a: "b" } }, /require .*url/],
      [{ target: "x-{{versoin}}", content: "" }, /versoin/],
      [{ target: "folder", source: "a" }, /is a directory.*folder\/a/],
      [{ target: "folder/copy", source: "folder" }, /inside, its own source/],
      [{ target: "x", source: "a", sha256: sha256("b") }, /ECHECKSUM/],
    ]) {
      assert.match((await machine.fail({ file: item })).text, message);
    }
    assert.deepEqual(machine.tree(), before);
  });

  describe("mode", () => {
    const createManifest = (modes) =>
      ["name: test", "tasks:", "  - install:", "      file:"]
        .concat(modes.map((mode, index) => `        - { target: f${index}, content: x, mode: ${mode} }`))
        .join("\n");

    it("parses to the same value in every YAML notation", async () => {
      const validSpellings = [
        "755",
        "644",
        "600",
        "640",
        "700",
        "750",
        "775",
        "664",
        "444",
        "440",
        "400",
        "555",
        "660",
        "711",
      ];
      const spellings = validSpellings.flatMap((mode) => [mode, `"${mode}"`, `0${mode}`, `0o${mode}`, `"0o${mode}"`]);
      const machine = await createMachine({ "fitout.yaml": createManifest(spellings) });
      await machine.host.install(machine.path("fitout.yaml"));
      assert.deepEqual(
        spellings.map((_, index) => machine.mode(`f${index}`)),
        spellings.map((spelling) => spelling.replaceAll('"', "").slice(-3)),
      );
    });

    it("is rejected with its line number when invalid or ambiguous", async () => {
      const invalidModes = [
        "999",
        '"789"',
        "u+x",
        '"75"',
        "-755",
        "7.5",
        "true",
        "77777",
        "500",
        "0o777",
        "0o4755",
        '""',
      ];
      const machine = await createMachine({ "fitout.yaml": createManifest(invalidModes) });
      const { errors } = await machine.host.install(machine.path("fitout.yaml")).catch((error) => error);
      assert.deepEqual(
        errors.map(({ place: location, message }) => [location.line, /octal digits/.test(message) || message]),
        invalidModes.map((_, index) => [5 + index, true]),
      );
    });
  });
});
