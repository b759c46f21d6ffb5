import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { compareEntry, readEntry } from "../../../core/storage/entries.ts";
import { createTempDirectory } from "../../support/files.js";

describe("compareEntry", () => {
  let file, entry;
  beforeEach(() => {
    file = path.join(createTempDirectory(), "file");
    fs.writeFileSync(file, "x".repeat(10_000));
    fs.chmodSync(file, 0o644);
    entry = readEntry(file);
  });
  const getStatuses = (options, expected = entry) =>
    [false, true].map((thorough) => compareEntry(file, expected, { ...options, thorough })).join();

  it("reports a missing path, another type and another link target without reading content", () => {
    assert.equal(getStatuses(), "intact,intact");
    fs.rmSync(file);
    assert.equal(getStatuses(), "missing,missing");
    fs.symlinkSync("target", file);
    assert.equal(getStatuses(), "modified,modified");
    assert.equal(getStatuses({}, { type: "link", to: "target" }), "intact,intact");
    assert.equal(getStatuses({}, { type: "link", to: "other" }), "modified,modified");
  });

  it("compares the mode only within modeMask, and only if it is recorded", () => {
    fs.chmodSync(file, 0o600);
    assert.equal(getStatuses(), "intact,modified");
    assert.equal(getStatuses({ modeMask: 0o100 }), "intact,intact");
    assert.equal(getStatuses({}, { type: "file", sha256: entry.sha256 }), "intact,intact");
  });

  for (const [size, recordedAt, expected] of [
    [0, 20_000, "truncated,truncated"],
    [512, 20_000, "truncated,truncated"],
    [500, 20_000, "intact,modified"],
    [0, 5_000, "intact,modified"],
    [4096, undefined, "truncated,truncated"],
    [512, undefined, "intact,modified"],
  ]) {
    it(`reports ${expected} for ${size} bytes written at 10000 ms, with recordedAt ${recordedAt}`, () => {
      fs.truncateSync(file, size);
      fs.utimesSync(file, 10, 10);
      assert.equal(getStatuses({ recordedAt }), expected);
    });
  }
});
