import assert from "node:assert/strict";
import { compareVersions, satisfiesInterface } from "../../../../managers/autopackage/versions.ts";
import {
  selectDependencyRelease,
  chooseUpdate,
  listNewerReleases,
} from "../../../../plugins/features/updates/selection.ts";
import { shuffleMirrors } from "../../../../plugins/features/updates/mirrors.ts";
import { parseRepository } from "../../../../plugins/features/updates/repository/parse.ts";

const RULES = { compareVersions, satisfiesInterface, arch: "x64", types: ["autopackage", "deb", "exec", "src"] };
const renderPackage = (type, name = "app", revision = 1) =>
  `<package type="${type}" version="${revision}">${name}</package>`;
const renderRelease = (version, extraXml = "", packages = renderPackage("autopackage")) =>
  `<software version="${version}">${extraXml}${packages}</software>`;
const parseReleases = (...entries) =>
  parseRepository(Buffer.from(`<luau-repository>${entries.join("")}</luau-repository>`), "https://example.org/", 100)
    .releases;
const selectUpdate = (releases, program, rules) =>
  chooseUpdate(listNewerReleases(releases, program, { ...RULES, ...rules }));
const selectVersion = (...args) => selectUpdate(...args)?.release.version;

describe("update selection", () => {
  it("selects the highest version regardless of file order, and never a lower or equal one", () => {
    const releases = parseReleases(
      renderRelease("1.9"),
      renderRelease("1.10"),
      renderRelease("1.10b"),
      renderRelease("0.5"),
    );
    assert.equal(selectVersion(releases, { version: "1.0" }), "1.10");
    assert.equal(selectVersion(releases, { version: "1.10" }), undefined);
    assert.equal(selectVersion(releases, { version: "2.0-rc1" }), undefined);
    assert.equal(selectVersion(releases, {}), "1.10");
  });

  it("selects a higher package revision of the installed version", () => {
    const releases = parseReleases(
      renderRelease("1.0", "", renderPackage("autopackage", "a", 2) + renderPackage("autopackage", "b", 10)),
    );
    assert.deepEqual(
      selectUpdate(releases, { version: "1.0", revision: "2" }).packages.map(({ revision }) => revision),
      ["10"],
    );
    assert.equal(selectVersion(releases, { version: "1.0", revision: "10" }), undefined);
    assert.equal(selectVersion(releases, { version: "1.1" }), undefined);
  });

  it("excludes UNSTABLE releases unless requested", () => {
    const releases = parseReleases(renderRelease("1.1"), renderRelease("2.0", "<keyword>UNSTABLE</keyword>"));
    assert.equal(selectVersion(releases, { version: "1.0" }), "1.1");
    assert.equal(selectVersion(releases, { version: "1.0" }, { unstable: true }), "2.0");
  });

  const installed = { version: "1.5", date: "2020-06-15", interface: "2.3", keywords: ["beta"] };
  for (const [conditions, expected] of [
    ['type="version" from="1.5"', true],
    ['type="version" to="1.5"', false],
    ['type="version" from="1.0" to="1.6"', true],
    ['type="version" for="1.x"', true],
    ['type="version" for="1.4"', false],
    ['type="date" from="2020-06-15" to="2020-06-16"', true],
    ['type="date" from="2020-10-01"', false],
    ['type="date" for="2020-6-15"', true],
    ['type="interface" for="2.1"', true],
    ['type="interface" for="2.4"', false],
    ['type="interface" for="1.0"', false],
    ['type="keyword" for="beta"', true],
    ['type="keyword" for="BETA"', false],
    ['type="moon" for="full"', false],
    ['type="keyword" for="beta"/><valid type="version" from="2"', false],
  ]) {
    it(`${expected ? "selects" : "holds back"} a release with <valid ${conditions}/>`, () => {
      assert.equal(
        selectVersion(parseReleases(renderRelease("3.0", `<valid ${conditions}/>`)), installed),
        expected ? "3.0" : undefined,
      );
    });
  }

  it("prefers the best type that this machine can use, and an installable release to a download-only release", () => {
    const releases = parseReleases(
      renderRelease("1.1", "", renderPackage("SRC") + renderPackage("RPM") + renderPackage("DEB")),
      renderRelease("1.2", "", renderPackage("SRC")),
      renderRelease("1.3", "", renderPackage("RPM")),
    );
    assert.equal(selectUpdate(releases, { version: "1.0" }).packages[0].type, "deb");
    assert.equal(selectVersion(releases, { version: "1.1" }), "1.2");
    assert.match(listNewerReleases(releases, { version: "1.2" }, RULES)[0].heldBack, /no package for this machine/);
  });

  it("skips files that are named for another architecture", () => {
    const names = ["a_i386.deb", "a_arm64.deb", "a-x86_64.deb", "a.x86.deb", "a.aarch64.deb", "a_all.deb"];
    const releases = parseReleases(renderRelease("2", "", names.map((name) => renderPackage("DEB", name)).join("")));
    const selectFileNames = (arch) =>
      selectUpdate(releases, {}, { arch }).packages.map(({ mirrors }) => mirrors[0].url.split("/").at(-1));
    assert.deepEqual(selectFileNames("x64"), ["a-x86_64.deb", "a_all.deb"]);
    assert.deepEqual(selectFileNames("arm64"), ["a_arm64.deb", "a.aarch64.deb", "a_all.deb"]);
    assert.deepEqual(selectFileNames("ia32"), ["a_i386.deb", "a.x86.deb", "a_all.deb"]);
  });

  it("holds a library at its interface when other packages depend on it", () => {
    const releases = parseReleases(
      renderRelease("1.1", '<interface version="1.4"/>'),
      renderRelease("2.0", '<interface version="2.0"/>'),
    );
    const createLibraryProgram = (needed) => ({ version: "1.0", interface: "1.2", autopackage: { needed } });
    assert.equal(selectVersion(releases, createLibraryProgram(true)), "1.1");
    assert.equal(selectVersion(releases, createLibraryProgram(false)), "2.0");
  });
});

describe("dependency selection", () => {
  const renderInterfaceRelease = (version, interfaceVersion, packages) =>
    renderRelease(version, `<interface version="${interfaceVersion}"/><keyword>UNSTABLE</keyword>`, packages);
  const releases = parseReleases(
    renderInterfaceRelease("1.0", "1.2"),
    renderInterfaceRelease("1.1", "1.10"),
    renderInterfaceRelease("1.2", "1.10"),
    renderInterfaceRelease("2.0", "2.0"),
    renderInterfaceRelease("3.0", "1.11", renderPackage("RPM")),
  );
  const resolveVersion = (requirement) =>
    selectDependencyRelease(releases, requirement, { ...RULES, types: ["autopackage"] })?.release.version;

  it("selects the highest compatible minor of an interface, and the earliest entry of a tie", () => {
    assert.deepEqual(
      ["1", "1.3", "1.11", "2.0", "3"].map((needed) => resolveVersion({ interface: needed })),
      ["1.1", "1.1", undefined, "2.0", undefined],
    );
  });

  it("matches an exact version as a string, and otherwise selects the newest", () => {
    const requirements = [{ exact: "1.2" }, { exact: "1.x" }, { atLeast: "1.1" }, { atLeast: "2.1" }, {}];
    assert.deepEqual(requirements.map(resolveVersion), ["1.2", undefined, "2.0", undefined, "2.0"]);
  });
});

describe("mirror ordering", () => {
  it("includes each mirror once, and puts it first with a probability proportional to its weight", () => {
    let state = 9;
    const nextRandom = () => (state = (state * 48271) % 2147483647) / 2147483647;
    const mirrors = [70, 20, 10].map((weight) => ({ weight }));
    const draws = Array.from({ length: 10_000 }, () => shuffleMirrors(mirrors, nextRandom));
    assert.ok(draws.every((order) => order.length === 3 && new Set(order).size === 3));
    for (const mirror of mirrors) {
      const percent = draws.filter(([first]) => first === mirror).length / 100;
      assert.ok(Math.abs(percent - mirror.weight) < 2, `weight ${mirror.weight} came first in ${percent}%`);
    }
  });
});
