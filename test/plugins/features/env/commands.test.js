import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createMachine } from "../../../managers/files/support.js";
import { requireTools, waitFor } from "../../../support/tools.js";

const SPECIAL_CHARACTERS = `it's "$(false)" \`false\` \\ * \x1b[0m é\r\nend\n`;

async function createInstalledWorkspace() {
  const install = { environment: { path: "my bin", set: { TEXT: SPECIAL_CHARACTERS } } };
  const workspace = await createMachine({
    "fitout.json": { name: "test", tasks: [{ install }] },
    "my bin/tool": '#!/bin/sh\nprintf "%s|" "$TEXT" "$@"; cat; exit 3',
  });
  await workspace.host.install(workspace.project);
  return workspace;
}

describe("fitout env", () => {
  for (const shell of ["bash", "zsh", "fish"]) {
    it(`prints idempotent ${shell} code that sets the exact values`, async function () {
      requireTools(this, shell);
      const workspace = await createInstalledWorkspace();
      const { stdout } = await workspace.start(["env"], { env: { SHELL: `/bin/${shell}` } }).finished;
      const env = { HOME: workspace.home, PATH: "/usr/bin:/bin" };
      const printed = execFileSync(shell, ["-c", `${stdout}${stdout}printenv TEXT PATH`], { env, encoding: "utf8" });
      assert.equal(printed, `${SPECIAL_CHARACTERS}\n${workspace.path("my bin")}:/usr/bin:/bin\n`);
    });
  }

  it("prints JSON, and rejects an unsupported shell", async () => {
    const workspace = await createInstalledWorkspace();
    assert.deepEqual((await workspace.fitout("env", "--json")).json, {
      path: [workspace.path("my bin")],
      set: { TEXT: SPECIAL_CHARACTERS },
    });
    assert.equal((await workspace.fitout("env", "--shell", "tcsh")).status, 2);
  });
});

describe("fitout exec", () => {
  it("forwards the arguments, the streams and the exit status", async () => {
    const workspace = await createInstalledWorkspace();
    const { child, finished } = workspace.start(["exec", "--", "tool", "--json", "a b", "$x"], { stdio: "pipe" });
    child.stdin.end("input");
    const { status, stdout, stderr } = await finished;
    assert.deepEqual([status, stdout, stderr], [3, `${SPECIAL_CHARACTERS}|--json|a b|$x|input`, ""]);
    const missing = await workspace.fitout("exec", "--", "no-such-tool");
    assert.deepEqual([missing.status, /no-such-tool: command not found/.test(missing.stderr)], [127, true]);
  });

  it("forwards a signal, and waits for the command to exit", async () => {
    const script = "trap 'exit 7' TERM; echo ready; while :; do sleep 0.1; done";
    const { child, output, finished } = (await createInstalledWorkspace()).start(["exec", "--", "sh", "-c", script]);
    await waitFor(() => output.stdout);
    child.kill("SIGTERM");
    assert.equal((await finished).status, 7);
  });
});
