import assert from "node:assert/strict";
import { matchesMachine } from "../../../../plugins/install/manifest/machine.ts";
import { createEngine } from "../../../support/engine.js";

describe("when", () => {
  const ubuntu = { platform: "linux", arch: "arm", libc: "glibc", distro: ["ubuntu", "debian"] };
  const mac = { platform: "darwin", arch: "arm64", libc: undefined, distro: [] };
  const anyLinux = { platform: "linux", arch: "x64" };

  for (const [when, expected] of [
    [{ distro: "debian" }, [true, false, true]],
    [{ distro: ["Ubuntu", "arch"], libc: "glibc" }, [true, false, true]],
    [{ distro: "fedora" }, [false, false, true]],
    [{ libc: "musl" }, [false, false, true]],
    [{ arch: "armv6l" }, [true, false, false]],
    [{ platform: "macos" }, [false, true, false]],
  ]) {
    it(`${JSON.stringify(when)} matches the expected machines`, () =>
      assert.deepEqual(
        [ubuntu, mac, anyLinux].map((machine) => matchesMachine({ when }, machine)),
        expected,
      ));
  }

  it("uses this machine's distribution and C library", async function () {
    if (process.platform !== "linux") this.skip();
    const { install, host } = await createEngine();
    const { distro, libc } = host.services.c9;
    const tasks = [{ distro: distro[0], libc }, { distro: "none-such" }].map((when) => ({
      when,
      install: { bash: "true" },
    }));
    assert.deepEqual((await install(tasks)).statuses, ["installed", "skipped"]);
  });
});

describe("an OR whose later branch may have lost its dash", () => {
  const unpack = { "tar.gz": { source: "t.tgz", target: "~/tool" } };
  for (const [install, warns] of [
    [{ ...unpack, symlink: { source: "~/tool/bin/t", target: "~/bin/t" } }, true],
    [{ ...unpack, bash: "cd ~/tool && make" }, true],
    [{ apt: "tmux", symlink: { source: "/usr/bin/tmux", target: "~/bin/tmux" } }, true],
    [{ ...unpack, symlink: { source: "/opt/tool", target: "~/tool" } }, false],
    [{ ...unpack, bash: "./configure --prefix=~/tool && make install" }, false],
    [{ apt: "tmux", yum: "tmux", bash: "./build.sh", message: "Install tmux" }, false],
  ]) {
    it(`${warns ? "is" : "is not"} reported in ${JSON.stringify(install)}`, async () => {
      const { warnings } = await (await createEngine()).plan([{ install }]);
      assert.equal(warnings.filter((text) => /runs only if ".*" fails.*dash/.test(text)).length, Number(warns));
    });
  }
});

describe("a lookalike character", () => {
  for (const [file, text, expected] of [
    ["fitout.yaml", "name:\u00a0demo\ntasks: []", /Line 1 has a no-break space \(U\+00A0\)/],
    ["fitout.yaml", "tasks:\n  - name: a\n\u00a0   install: { bash: x }", /Line 3 has a no-break space/],
    ["fitout.yaml", "tasks:\n  – install: { bash: x }", /Line 2 has a typographic dash/],
    ["fitout.yaml", "tasks:\n  - in\u200bstall: { bash: x }", /Line 2 has an invisible character/],
    ["fitout.json", "{\n“tasks”: [] }", /Line 2 has a curly quote/],
    [
      "fitout.yaml",
      "tasks:\n  - install: { zip: { url: https://a/{{arch}}.zip } }",
      /Put quotes around a value that holds/,
    ],
    ["fitout.yaml", "tasks:\n  - env: { A=B: c }\n    install: []", /A=B.* is not a valid key/],
  ]) {
    it(`is reported in ${JSON.stringify(text)}`, async () => {
      const { attempt } = await createEngine({ files: { [file]: text } });
      assert.match(JSON.stringify((await attempt(".")).error), expected);
    });
  }
});

describe("a manifest at the limits", () => {
  it("lists only its first 100 errors", async () => {
    const { error } = await (await createEngine()).attempt(Array(1000).fill({ install: 1 }));
    assert.deepEqual([error.message, error.errors.length], ["the installer has more than 100 errors", 100]);
  });
});
