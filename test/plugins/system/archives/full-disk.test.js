import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { snapshotDirectory, createTarball } from "../../../support/files.js";
import { createSystem, requireSystem } from "../../../support/system.js";

describe("unpacking onto a full disk", () => {
  it("reports the path on the full disk, and leaves no partial files", async function () {
    requireSystem(this);
    const system = await createSystem();
    system.sh("mkdir /opt/disk; mount -t tmpfs -o size=200k none /opt/disk");
    const workspace = system.workspace({
      "big.tgz": createTarball({ big: randomBytes(400_000) }),
      "fitout.json": { tasks: [{ install: { "tar.gz": { source: "big.tgz", target: "/opt/disk/tool" } } }] },
    });
    const { events } = await workspace.fitout("install", "--json");
    assert.match(events.at(-1).error.message, /^\/opt\/disk\/.*: the disk is full$/);
    assert.deepEqual(snapshotDirectory(system.path("/opt/disk")), {});
  });
});
