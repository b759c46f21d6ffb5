import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import fs from "node:fs";
import { startHttpServer } from "../../support/server.js";
import { requireSsh, startHosts } from "../../support/sshd.js";
import { startProcess } from "../../support/workspace.js";
import { createMachine } from "./support.js";

describe("the file managers in a bundle", () => {
  it("include their downloads and their sources, also those that git ignores", async () => {
    const { url, routes } = await startHttpServer({ "/tool": "downloaded" });
    const install = [
      {
        file: [
          { url: `${url}/tool`, target: "~/tool" },
          { source: "made/in", target: "~/filled", template: true },
        ],
      },
      { symlink: { source: "made/*.rc", target: "~", each: true } },
      { bash: { code: "cp made/lock ~/built", reads: "made/lock", writes: "~/built" } },
      { json: { target: "~/s.json", set: { who: "{{who}}" } } },
    ];
    const machine = await createMachine({
      "fitout.json": { name: "test", vars: { who: "me" }, tasks: [{ install }] },
      ".gitignore": "made\n",
      "made/in": "{{who}}",
      "made/a.rc": "linked",
      "made/lock": "read",
    });
    const bundle = `${machine.root}/bundle.run`;
    const assertSucceeded = ({ status, stdout, stderr }) => assert.equal(status, 0, stdout + stderr);
    assertSucceeded(await machine.fitout("bundle", "--output", bundle));
    delete routes["/tool"];
    fs.rmSync(machine.path("made"), { recursive: true });
    const other = await createMachine();
    assertSucceeded(await startProcess("sh", [bundle], { cwd: other.project, env: other.env }).finished);
    assert.deepEqual(
      ["tool", "filled", "a.rc", "built", "s.json"].map((name) => other.read(`~/${name}`)),
      ["downloaded", "me", "linked", "read", '{\n  "who": "me"\n}\n'],
    );
  });

  it("work on a --host, with that machine's home", async function () {
    requireSsh(this);
    const install = [
      { git: { url: "../origin", target: "~/clone" } },
      { file: { source: "~/clone/a", target: "~/copy" } },
      { folder: "~/made" },
      { "git-config": { "user.name": "Far" } },
      { environment: { path: "~/made", profile: true } },
      { block: { target: "~/rc", content: "far" } },
    ];
    const machine = await createMachine({ "fitout.json": { name: "test", tasks: [{ install }] }, "../origin/a": "a" });
    const commit = "git init -q && git add . && git -c user.name=Test -c user.email=test@example.org commit -qm a";
    execSync(commit, { cwd: machine.path("../origin"), env: machine.env });
    const { hosts, config } = await startHosts(["box"]);
    const { status, stdout, stderr } = await machine.fitout("install", "--host", "box", "--ssh-config", config);
    assert.equal(status, 0, stdout + stderr);
    for (const file of ["clone/.git", "copy", "made", ".gitconfig", ".profile", "rc"]) {
      assert.ok(hosts[0].exists(`~/${file}`), file);
    }
    assert.deepEqual(fs.readdirSync(machine.home), []);
  });
});
