import assert from "node:assert/strict";
import { parseEntry } from "../../../../managers/tools/registry/entry.ts";
import { interpolateExpressions } from "../../../../managers/tools/registry/expressions.ts";
import { createRecipe } from "../../../../managers/tools/registry/recipe.ts";

const linux = { platform: "linux", arch: "x64", libc: "glibc" };
const env = { FITOUT_GITHUB_URL: "http://127.0.0.1:9", FITOUT_OPENVSX_URL: "http://127.0.0.1:9/vsx/" };

async function buildRecipe(source, fields, { machine = linux, version } = {}) {
  return createRecipe(await parseEntry("demo", { name: "demo", source, ...fields }).getRelease(version), machine, env);
}
const getFirstItem = ({ install }) => Object.values(install[0])[0];

describe("a registry's expressions", () => {
  const scope = { values: { version: "v1.2", source: { asset: { bin: { lsp: "Run" } } } }, machine: linux };
  const values = {
    'a-{{ version | strip_prefix "v" }}-{{version}}': "a-1.2-v1.2",
    "{{ version || strip_suffix '.2' | to_upper }}": "V1",
    '{{ strip_prefix("x", source.asset.bin.lsp) | to_lower }}': "run",
    '{{ take_if_not(is_platform("win"), ".py") }}': ".py",
    '{{ ".exe" | take_if(is_platform "win") }}': "",
    '{{ version | take_if(equals "v1.2") }}{{ version | take_if(not_equals "v1.2") }}': "v1.2",
    '{{version <= "v1.10" and version or "v1.10"}} {{version > "v1" and version or "v1"}}': "v1.10 v1.2",
    '{{ (source.no or "A") .. version | to_lower }}{{ not is_platform "linux" and ".exe" or "" }}': "av1.2",
    '{{ "a|b" }}{{ source.no.such }}{{ version.constructor }}{{ source.__proto__ }}': "a|b",
  };
  for (const [text, value] of Object.entries(values)) {
    it(`evaluates ${text}`, () => assert.equal(interpolateExpressions(text, scope), value));
  }

  it("rejects Lua code, and quotes the expression", () => {
    assert.throws(
      () => interpolateExpressions('{{ os.execute("id") }}', scope),
      /cannot evaluate {{ os.execute.*os is not a filter/,
    );
    assert.throws(() => interpolateExpressions("{{ version + 1 }}", scope), /unexpected token "\+"/);
    assert.throws(
      () => interpolateExpressions("{{ source }}", scope),
      /expected a string, number or boolean, not object/,
    );
  });
});

describe("a registry's entry", () => {
  it("selects the first variant that matches the OS, architecture and libc", async () => {
    const targets = ["linux_x64_openbsd", "linux_x64_musl", ["darwin_arm64", "linux_x86"], "linux_armv7l", "unix"];
    const source = { id: "pkg:github/a/b@1", asset: targets.map((target, index) => ({ target, file: `f${index}` })) };
    const getChosenTarget = async (machine) =>
      getFirstItem(await buildRecipe(source, {}, { machine: { ...linux, ...machine } })).target;
    const machines = [{ libc: "musl" }, { platform: "darwin", arch: "arm64" }, { arch: "ia32" }, { arch: "arm" }, {}];
    assert.deepEqual(await Promise.all(machines.map(getChosenTarget)), ["f1", "f2", "f2", "f3", "f4"]);
    await assert.rejects(getChosenTarget({ platform: "freebsd" }), {
      code: "ENOTAVAILABLE",
      message: "demo is not available for freebsd-x64",
    });
  });

  it("is rejected for a path that escapes once it is normalized or decompressed", async () => {
    for (const file of ["./~/x", "./~/x.tar", "a/.././~", "...gz"]) {
      const source = { id: "pkg:generic/a@1", download: { files: { [file]: "http://127.0.0.1:9/a" } } };
      await assert.rejects(buildRecipe(source), /resolves outside the tool's directory/, file);
    }
  });

  it("accepts extra packages from any source except a local directory", async () => {
    const buildRecipeWithExtra = (packageSpec) => buildRecipe({ id: "pkg:npm/a@1", extra_packages: [packageSpec] });
    for (const packageSpec of [
      "@acme/b",
      "b@~4.6.2",
      "b@latest",
      "b[all,x]>=1,<2",
      "b:1.2",
      "b ~= 1.2",
      "example.org/b/cmd@v1",
    ]) {
      assert.equal((await buildRecipeWithExtra(packageSpec)).install["fitout:npm"].packages, `a@1 ${packageSpec}`);
    }
    for (const packageSpec of ["b /home/b", "b@file:/home/b", "b@/home/b", "b@..", "b@~/b", "b/../../b", "b ~"]) {
      await assert.rejects(
        buildRecipeWithExtra(packageSpec),
        /extra_packages.0: expected a package's name/,
        packageSpec,
      );
    }
  });

  it("uses the override for an older version, with any tag prefix", async () => {
    const createOverride = (bound, file) => ({
      constraint: `semver:<=${bound}`,
      id: "pkg:github/a/b@v1.0.0",
      asset: { file },
    });
    const source = {
      id: "pkg:github/a/b@v3.0.0",
      asset: { file: "new" },
      version_overrides: [createOverride("v2.0.0", "middle"), createOverride("1.0.0", "old")],
    };
    const urls = ["2.1.0", "v2.0.0", "0.9.0"].map(
      async (version) => getFirstItem(await buildRecipe(source, {}, { version })).url,
    );
    assert.deepEqual(
      (await Promise.all(urls)).map((url) => url.split("/download/")[1]),
      ["v2.1.0/new", "v2.0.0/middle", "v0.9.0/old"],
    );
  });

  it("finds an Open VSX download for one platform", async () => {
    const download = [{ target: "linux", target_platform: "linux-x64", file: "a.b-{{version}}.vsix" }];
    const { url } = getFirstItem(await buildRecipe({ id: "pkg:openvsx/a/b@1.0%2B1", download }));
    assert.equal(url, "http://127.0.0.1:9/vsx/api/a/b/linux-x64/1.0+1/file/a.b-1.0+1.vsix");
  });

  const createAssetSource = (file) => ({ id: "pkg:github/a/b@1", asset: { file } });
  const escapes = {
    "a renamed download": [createAssetSource("a:../a")],
    "an absolute folder": [createAssetSource("a.zip:/tmp/")],
    "a folder in the home": [createAssetSource("a.zip:~/")],
    "a generic download's name": [{ id: "pkg:generic/a@1", download: { files: { "../a": "http://127.0.0.1:9/a" } } }],
    "a local file to download": [{ id: "pkg:generic/a@1", download: { files: { a: "file:///etc/passwd" } } }],
    "a version": [{ id: "pkg:github/a/b@1%2F..%2F..", asset: { file: "a" } }],
    "a package's name": [{ id: "pkg:npm/..%2Fa@1" }],
    "an extra package": [{ id: "pkg:npm/a@1", extra_packages: ["--global"] }],
    "a command's name": [createAssetSource("a"), { bin: { "../a": "a" } }],
    "a command's file": [createAssetSource("a"), { bin: { a: "exec:../../a" } }],
    "a package's command": [{ id: "pkg:npm/a@1" }, { bin: { a: "npm:../../../a" } }],
    "a link's place": [createAssetSource("a"), { share: { "../../.bashrc": "a" } }],
    "a link's file": [createAssetSource("a"), { opt: { a: "/etc/passwd" } }],
    "another tool's directory": [createAssetSource("a"), { share: { "fitout/tools/other/": "a/" } }],
  };
  for (const [description, [source, fields]] of Object.entries(escapes)) {
    it(`cannot escape its directory through ${description}`, () =>
      assert.rejects(buildRecipe(source, fields), { code: "ENOTAVAILABLE", message: /entry for demo is not valid/ }));
  }
});
