import assert from "node:assert/strict";
import pickManifestCached from "../../../../../managers/languages/npm/direct/pick-once.ts";

function createPackument(...versions) {
  const createManifest = (version) => ({ name: "tool", version, engines: { node: `>=${version}` } });
  return {
    name: "tool",
    "dist-tags": { latest: versions.at(-1), first: versions[0] },
    time: Object.fromEntries(versions.map((version) => [version, `20${version.slice(0, 2)}-01-01`])),
    versions: Object.fromEntries(versions.map((version) => [version, createManifest(version)])),
  };
}

describe("npm: memoized version selection", () => {
  it("caches a separate result for each range, option and packument", () => {
    const packument = createPackument("18.0.0", "20.0.0", "22.0.0");
    const pickVersion = (range, options, source = packument) =>
      pickManifestCached(source, range, { nodeVersion: "v22.0.0", ...options }).version;
    assert.equal(pickVersion("*"), "22.0.0");
    assert.equal(pickVersion("<22"), "20.0.0");
    assert.equal(pickVersion("*", { nodeVersion: "v20.0.0" }), "20.0.0");
    assert.equal(pickVersion("*", { before: new Date("2019-01-01") }), "18.0.0");
    assert.equal(pickVersion("*", { defaultTag: "first" }), "18.0.0");
    assert.equal(pickVersion("*", {}, createPackument("21.0.0")), "21.0.0");
    assert.throws(() => pickVersion("^3"), { code: "ETARGET" });
  });

  it("returns the cached manifest for the same arguments without reading the versions", () => {
    const packument = createPackument("18.0.0", "20.0.0");
    pickManifestCached(packument, "<20", { defaultTag: "latest" });
    delete packument.versions;
    assert.equal(
      pickManifestCached(packument, "<20", { defaultTag: "latest", before: null, audit: false }).version,
      "18.0.0",
    );
  });
});
