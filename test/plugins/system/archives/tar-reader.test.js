import assert from "node:assert/strict";
import fc from "fast-check";
import { Header } from "tar/header";
import { readHeader } from "../../../../plugins/system/archives/tar-header.ts";
import { TarReader } from "../../../../plugins/system/archives/tar-reader.ts";
import { createTarBytes } from "../../../support/archives.js";

/** Parses `chunks`, and returns each entry as `[kind, name, content or link target]`. */
function readEntries(chunks) {
  const entries = [];
  const createRecorder = (kind) => (member, target) =>
    entries.push([kind, member.name, typeof target === "string" ? target : ""]);
  const write = (bytes) => (entries.at(-1)[2] += bytes.toString("latin1"));
  const reader = new TarReader({
    countEntries() {},
    write,
    addFile: createRecorder("file"),
    addDirectory: createRecorder("directory"),
    addSymbolicLink: createRecorder("symbolicLink"),
    addHardLink: createRecorder("hardLink"),
  });
  for (const chunk of chunks.map((bytes) => Buffer.from(bytes))) {
    reader.push(chunk);
    // The reader must not retain a chunk: its buffer can be reused as soon as `push` returns.
    chunk.fill(0xff);
  }
  reader.end(false);
  return entries;
}

describe("the tar reader", () => {
  it("reads the headers that node-tar writes, sizes past 8 GiB included", () => {
    const createNameArbitrary = (maxLength) =>
      fc.string({ unit: fc.constantFrom("a", "é", " ", "7"), minLength: 1, maxLength });
    const fields = fc.record({
      name: fc.tuple(createNameArbitrary(70), createNameArbitrary(45)).map((parts) => parts.join("/")),
      link: createNameArbitrary(45),
      mode: fc.nat(0o7777),
      size: fc.oneof(fc.nat(), fc.maxSafeNat()),
      mtime: fc.nat(),
    });
    const property = fc.property(fields, ({ name, link, mode, size, mtime }) => {
      const header = new Header({
        path: name,
        linkpath: link,
        mode,
        size,
        mtime: new Date(mtime * 1000),
        type: "File",
      });
      header.encode();
      assert.deepEqual(readHeader(header.block), { name, link, mode, size, mtime, type: "0" });
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  it("returns the same entries for any chunk boundaries", () => {
    const archive = createTarBytes(
      { name: "global", type: "GlobalExtendedHeader", content: "13 comment=a\n" },
      { name: "pax", type: "ExtendedHeader", content: "13 path=long\n" },
      { name: "short", content: "x".repeat(700) },
      { name: "gnu", type: "NextFileHasLongLinkpath", content: "far\0" },
      { name: "link", link: "near" },
      { name: "old/", type: "File" },
      { name: "block", content: "y".repeat(512) },
    );
    const expected = [
      ["file", "long", "x".repeat(700)],
      ["symbolicLink", "link", "far"],
      ["directory", "old/", ""],
      ["file", "block", "y".repeat(512)],
    ];
    const property = fc.property(fc.array(fc.nat(archive.length), { size: "medium" }), (points) => {
      const cuts = [0, ...points.sort((a, b) => a - b)];
      assert.deepEqual(readEntries(cuts.map((cut, index) => archive.subarray(cut, cuts[index + 1]))), expected);
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });

  it("rejects malformed pax headers", () => {
    for (const content of ["0 path=a\n", "99 path", "junk", "11 size=-1\n", "10 size=x\n"]) {
      assert.throws(
        () => readEntries([createTarBytes({ name: "pax", type: "ExtendedHeader", content }, { name: "a" })]),
        /corrupt/,
      );
    }
  });
});
