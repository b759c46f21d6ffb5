import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { createTarBytes, createZipBytes } from "../../../support/archives.js";
import { cleanUp } from "../../../support/clean-up.js";
import { snapshotDirectory, createTempDirectory, writeFiles } from "../../../support/files.js";
import { requireTools } from "../../../support/tools.js";
import { readInventory, pipeThroughCommand, unpackAndVerify } from "../../../support/unpacking.js";

const BUILDERS = { tar: createTarBytes, zip: createZipBytes };
const MTIME = 1_600_000_000;

function createSampleTree() {
  const long = `${"long folder/".repeat(12)}${"n".repeat(120)}`;
  const files = { "bin/tool": "#!/bin/sh\n", ".hidden": "dot", "café ☕.txt": "é", empty: "", [long]: "long" };
  const tree = writeFiles(createTempDirectory(), { ...files, large: Buffer.alloc(2_500_000, randomBytes(1001)) });
  fs.mkdirSync(path.join(tree, "private"), 0o700);
  fs.chmodSync(path.join(tree, ".hidden"), 0o640);
  fs.symlinkSync("../.hidden", path.join(tree, "bin/near"));
  fs.symlinkSync(long, path.join(tree, "far"));
  fs.symlinkSync("/nowhere", path.join(tree, "dangling"));
  for (const name of ["bin/tool", "bin"]) fs.utimesSync(path.join(tree, name), MTIME, MTIME);
  return tree;
}

describe("unpacking", () => {
  const commands = [
    ["tar", "tar -cf - ."],
    ["tar", "tar --format=pax -cf - ."],
    ...["gzip", "xz", "lzma", "bzip2", "zstd"].map((tool) => [tool, `tar -cf - . | ${tool} -1`]),
    ["zip", 'zip -qry "$OUT" .', "zip"],
    ["zip", 'zip -0qry -fz "$OUT" .', "zip"],
  ];
  for (const [tool, command, format] of commands) {
    it(`keeps the modes, links, times and dotfiles of: ${command}`, async function () {
      requireTools(this, tool);
      const tree = createSampleTree();
      const out = path.join(createTempDirectory(), "out.zip");
      const printed = pipeThroughCommand(`OUT='${out}'; ${command}`, "", tree);
      const outputDirectory = await unpackAndVerify(format === "zip" ? fs.readFileSync(out) : printed, { format });
      assert.deepEqual(readInventory(outputDirectory), readInventory(tree));
      for (const name of ["bin/tool", "bin"])
        assert.equal(fs.statSync(path.join(outputDirectory, name)).mtimeMs, MTIME * 1000);
    });
  }

  it("keeps every byte of an archive that spans many buffers", async () => {
    const sizes = [...Array.from({ length: 300 }, (_, index) => index * 131), 5e6];
    const members = sizes.map((size, index) => ({
      name: `${index}`,
      content: Buffer.alloc(size, randomBytes(40_009)),
    }));
    const tar = createTarBytes(...members);
    for (const [bytes, format] of [[tar], [gzipSync(tar, { level: 1 })], [createZipBytes(...members), "zip"]]) {
      const outputDirectory = await unpackAndVerify(bytes, { format });
      for (const { name, content } of members)
        assert.ok(fs.readFileSync(path.join(outputDirectory, name)).equals(content), name);
    }
  });

  it("ignores what follows the padding after a gzip stream, however long it is", async () => {
    const content = Buffer.alloc(30e6);
    const bytes = Buffer.concat([
      gzipSync(createTarBytes({ name: "a", content })),
      Buffer.alloc(512),
      Buffer.alloc(3e6, "y"),
    ]);
    assert.ok(fs.readFileSync(path.join(await unpackAndVerify(bytes), "a")).equals(content));
  });

  it("reads a name that ustar splits in two, and a line break in a pax name", async () => {
    for (const [format, name] of [
      ["ustar", `${"a".repeat(90)}/${"b".repeat(90)}`],
      ["pax", `é\n${"b".repeat(120)}`],
    ]) {
      const tree = writeFiles(createTempDirectory(), { [name]: "content" });
      assert.deepEqual(
        snapshotDirectory(await unpackAndVerify(pipeThroughCommand(`tar --format=${format} -cf - .`, "", tree))),
        snapshotDirectory(tree),
      );
    }
  });

  it("leaves files readable whatever the umask", async () => {
    const umask = process.umask(0o077);
    cleanUp(() => process.umask(umask));
    const outputDirectory = await unpackAndVerify(createTarBytes({ name: "a/b" }, { name: "a/c" }));
    assert.deepEqual(snapshotDirectory(outputDirectory), { a: "folder 755", "a/b": "file 644 ", "a/c": "file 644 " });
  });

  it("drops owners, set-ID bits and devices, and leaves the owner able to read and remove", async () => {
    const outputDirectory = await unpackAndVerify(
      createTarBytes(
        { name: "locked/", mode: 0o555 },
        { name: "locked/tool", mode: 0o6755, uid: 1234, gid: 1234 },
        { name: "unreadable", mode: 0 },
        { name: "pipe", type: "FIFO" },
      ),
    );
    assert.deepEqual(snapshotDirectory(outputDirectory), {
      locked: "folder 755",
      "locked/tool": "file 755 ",
      unreadable: "file 400 ",
    });
    assert.equal(fs.statSync(path.join(outputDirectory, "locked/tool")).uid, process.getuid());
  });

  it("strips dir from hard links but not from symlinks, and extracts a hard link's target from outside dir", async () => {
    const archive = createTarBytes(
      { name: "./other/shared", content: "outside" },
      { name: "./pkg/file", content: "inside" },
      { name: "./pkg/hard", hardLink: "./pkg/file" },
      { name: "./pkg/soft", link: "pkg/file" },
      { name: "./pkg/one", hardLink: "./other/shared" },
      { name: "./pkg/two", hardLink: "./other/shared" },
    );
    const outputDirectory = await unpackAndVerify(gzipSync(archive), { dir: "pkg" });
    const [inside, outside] = ["file 644 inside", "file 644 outside"];
    assert.deepEqual(snapshotDirectory(outputDirectory), {
      file: inside,
      hard: inside,
      soft: "link pkg/file",
      one: outside,
      two: outside,
    });
    assert.equal(fs.statSync(path.join(outputDirectory, "hard")).nlink, 2);
  });

  it("reads a zip from Windows", async () => {
    const outputDirectory = await unpackAndVerify(createZipBytes({ name: "a\\b.txt", content: "text" }), {
      format: "zip",
    });
    assert.deepEqual(snapshotDirectory(outputDirectory), { a: "folder 755", "a/b.txt": "file 644 text" });
  });

  it("distinguishes an uncompressed tar from a compressed one, regardless of its first entry name", async () => {
    assert.deepEqual(snapshotDirectory(await unpackAndVerify(createTarBytes({ name: "BZh91" }))), {
      BZh91: "file 644 ",
    });
  });

  for (const [format, buildArchive] of Object.entries(BUILDERS)) {
    describe(`a ${format} archive`, () => {
      it("may be empty", async () =>
        assert.deepEqual(snapshotDirectory(await unpackAndVerify(buildArchive(), { format })), {}));

      it("extracts only the entries in dir, for any spelling of dir", async () => {
        const archive = buildArchive({ name: "./a/pkg/.dot" }, { name: "a/pkg2/no" }, { name: "a/no" });
        for (const dir of ["a/pkg", "./a/pkg/"]) {
          assert.deepEqual(snapshotDirectory(await unpackAndVerify(archive, { format, dir })), { ".dot": "file 644 " });
        }
      });

      it("extracts its single top-level directory for *, and lists the entries if there are several", async () => {
        const only = buildArchive({ name: "./" }, { name: "._tool-2" }, { name: "./tool-2/a" });
        assert.deepEqual(snapshotDirectory(await unpackAndVerify(only, { format: "auto", dir: "*" })), {
          a: "file 644 ",
        });
        for (const [names, list] of [
          [["a/x", "b/x"], '"a/", "b/"'],
          [["README", "bin/x"], '"README", "bin/"'],
          [[], "no entries"],
        ]) {
          const error = await unpackAndVerify(buildArchive(...names.map((name) => ({ name }))), {
            format,
            dir: "*",
          }).catch((error) => error);
          assert.deepEqual(
            [error.message, error.details[1]],
            ["the archive does not have exactly one top-level directory", `it has ${list}`],
          );
        }
      });

      it("lists its top-level entries when dir is missing", async () => {
        await assert.rejects(
          unpackAndVerify(buildArchive({ name: "tool-2/bin/a" }, { name: "tool" }), { format, dir: "tool" }),
          (error) => {
            assert.equal(error.message, 'the archive has no directory "tool"');
            return error.details.includes('it has "tool", "tool-2/"');
          },
        );
      });

      it("replaces an earlier entry with a later one of the same name, without following a symlink", async () => {
        const root = writeFiles(createTempDirectory(), { victim: "safe" });
        const archive = buildArchive(
          { name: "a", content: "1" },
          { name: "a", link: "../victim" },
          { name: "a", content: "2" },
        );
        assert.deepEqual(snapshotDirectory(await unpackAndVerify(archive, { format, root })), { a: "file 644 2" });
        assert.equal(fs.readFileSync(path.join(root, "victim"), "utf8"), "safe");
      });

      it("is rejected when an entry resolves outside the target", async () => {
        await assert.rejects(
          unpackAndVerify(buildArchive({ name: "a/../../out" }), { format }),
          /resolves outside the target directory/,
        );
        const through = buildArchive({ name: "a", link: ".." }, { name: "a/out" });
        await assert.rejects(unpackAndVerify(through, { format }), /would be written through the link "a"/);
      });

      it("never writes outside the target, for any entries", async () => {
        const root = writeFiles(createTempDirectory(), { "outside/a": "safe" });
        const before = snapshotDirectory(root);
        const parts = fc.array(fc.constantFrom("a", "a", "b", ".", "..", "outside"), { minLength: 1, maxLength: 3 });
        const entryPath = fc.constantFrom(`${root}/outside`, `${root}/outside/a`, "../outside", "../outside/a");
        const name = fc.oneof({ weight: 5, arbitrary: parts.map((list) => list.join("/")) }, entryPath);
        const entry = fc.oneof(
          fc.record({ name, content: fc.constant("changed") }),
          fc.record({ name: name.map((text) => `${text}/`), mode: fc.constant(0o40700) }),
          fc.record({ name, link: fc.oneof(name, entryPath) }),
          fc.record({ name, hardLink: fc.oneof(name, entryPath) }),
        );
        const property = fc.asyncProperty(fc.array(entry, { maxLength: 4 }), async (entries) => {
          await unpackAndVerify(buildArchive(...entries), { format, root }).catch((error) =>
            assert.equal(error.code, "EARCHIVE", error),
          );
          assert.equal(fs.statSync(path.join(root, "outside/a")).nlink, 1);
          fs.rmSync(path.join(root, "into"), { recursive: true });
          assert.deepEqual(snapshotDirectory(root), before);
        });
        await fc.assert(property, { seed: 1, numRuns: 150 });
      });

      it("is rejected when it exceeds the size or entry limit", async () => {
        const archive = buildArchive({ name: "a", content: "12345" }, { name: "b", content: "67890" });
        await unpackAndVerify(archive, {
          format,
          env: { FITOUT_MAX_UNPACKED_BYTES: "10", FITOUT_MAX_ARCHIVE_ENTRIES: "2" },
        });
        for (const [variable, value] of [
          ["FITOUT_MAX_UNPACKED_BYTES", "9"],
          ["FITOUT_MAX_ARCHIVE_ENTRIES", "1"],
        ]) {
          await assert.rejects(unpackAndVerify(archive, { format, env: { [variable]: value } }), {
            code: "ELIMIT",
            hint: RegExp(variable),
          });
        }
      });

      it("is distinguished from other file formats", async () => {
        const others = [
          ["", /the file is empty/],
          ["<!doctype html><p>Sign in", /but an HTML document/],
          ["version https://git-lfs.example.org/spec/v1", /Git LFS pointer/],
          ["text ".repeat(500), /is not a (tar|zip) archive$/],
          format === "tar"
            ? [createZipBytes({ name: "a" }), /but a zip/]
            : [gzipSync(createTarBytes({ name: "a" })), /but a tar/],
        ];
        for (const [bytes, message] of others)
          await assert.rejects(unpackAndVerify(bytes, { format }), { code: "EARCHIVE", message });
      });
    });
  }

  describe("an invalid archive", () => {
    const entries = [
      { name: "a", content: randomBytes(2048) },
      { name: "b", content: randomBytes(2048) },
    ];
    const tar = createTarBytes(...entries);

    it("is reported as truncated wherever a tar, a gzip or a zip ends early", async () => {
      const gzip = gzipSync(tar);
      const cuts = [300, 512, 1000, 2560, 2700, 5120].map((length) => tar.subarray(0, length));
      for (const bytes of [...cuts, gzip.subarray(0, 3000), gzip.subarray(0, -1), gzipSync(cuts[2])]) {
        await assert.rejects(unpackAndVerify(bytes), /truncated/);
      }
      await assert.rejects(unpackAndVerify(createZipBytes(...entries).subarray(0, -5), { format: "zip" }), /truncated/);
    });

    for (const tool of ["xz", "bzip2", "zstd"]) {
      it(`is reported as truncated when ${tool} reports it, and requires ${tool} to be installed`, async function () {
        requireTools(this, tool);
        const bytes = pipeThroughCommand(tool, tar);
        await assert.rejects(unpackAndVerify(bytes.subarray(0, -2)), /truncated/);
        await assert.rejects(
          unpackAndVerify(bytes, { env: { PATH: createTempDirectory() } }),
          RegExp(`${tool}, which is not installed`),
        );
      });
    }

    it("is reported as corrupt when an internal checksum is wrong", async () => {
      const flipBit = (bytes, offset) => Buffer.from(bytes).fill(bytes[offset] ^ 1, offset, offset + 1);
      await assert.rejects(unpackAndVerify(flipBit(tar, 2560)), /corrupt: a header/);
      await assert.rejects(unpackAndVerify(flipBit(gzipSync(tar), 1000)), /corrupt/);
      for (const claim of [{ crc: 1 }, { size: 5 }, { size: 0 }, { size: 3000 }, { size: 3_000_000 }]) {
        await assert.rejects(
          unpackAndVerify(createZipBytes({ ...entries[0], ...claim }), { format: "zip" }),
          /corrupt/,
        );
      }
    });

    it("is reported with the unsupported feature that it uses", async () => {
      await assert.rejects(
        unpackAndVerify(createZipBytes({ name: "a", flags: 1 }), { format: "zip" }),
        /"a" is protected by a password/,
      );
      await assert.rejects(
        unpackAndVerify(createZipBytes({ name: "a", method: 14 }), { format: "zip" }),
        /compression method 14/,
      );
      await assert.rejects(
        unpackAndVerify(createTarBytes({ name: "a", hardLink: "b" })),
        /hard link to "b", which is missing/,
      );
    });
  });
});
