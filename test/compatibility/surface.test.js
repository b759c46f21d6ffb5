// Each fixture was generated from its release by a make-fixtures script. Names may be added, but never removed.
import assert from "node:assert/strict";
import fs from "node:fs";
import { projectRoot, createTempDirectory } from "../support/files.js";
import { getFixturePath } from "./machine.js";
import { collectPublicNames } from "./surface.js";

describe("the public names of releases 3b205d5 and c5c0bcf", () => {
  it("all still exist: exports, types, plugins, services' members, commands and flags", async () => {
    const current = await collectPublicNames(projectRoot, createTempDirectory());
    for (const fixture of ["surface.json", "surface-c5c0bcf.json"]) {
      const released = JSON.parse(fs.readFileSync(getFixturePath(fixture), "utf8"));
      const missing = Object.entries(released).flatMap(([group, names]) =>
        names.filter((name) => !current[group]?.includes(name)).map((name) => `${group}: ${name}`),
      );
      assert.deepEqual(missing, [], fixture);
    }
  });
});
