import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { publishRelease } from "../../../../plugins/features/updates/publish.ts";
import { parseRepository } from "../../../../plugins/features/updates/repository/parse.ts";
import { createTempDirectory, writeFiles } from "../../../support/files.js";

const PACKAGE = {
  rootName: "@example.org/app",
  shortName: "app",
  displayName: "App",
  packageVersion: "1",
  interfaceVersion: "1.0",
  builtAt: "2024-05-06T00:00:00Z",
};

function createSite(existing) {
  const directory = writeFiles(createTempDirectory(), existing === undefined ? {} : { "app.xml": existing });
  const file = path.join(directory, "app.xml");
  const c9 = { resolve: (name) => path.resolve(directory, name), limits: { nesting: 100 } };
  return {
    readText: () => fs.readFileSync(file, "utf8"),
    readRepository: () => parseRepository(fs.readFileSync(file), "https://example.org/app.xml", 100),
    publishPackage(version, { name = `app-${version}.package`, content = "abc", flags, ...extraFields } = {}) {
      writeFiles(directory, { [name]: content });
      return publishRelease(
        c9,
        { ...PACKAGE, version, file: c9.resolve(name), ...extraFields },
        { repository: "app.xml", ...flags },
      );
    },
  };
}

describe("adding a release to a repository file", () => {
  it("creates the file, with the size and both digests", async () => {
    const { publishPackage, readText } = createSite();
    await publishPackage("1.0", { flags: { notes: "First.\n\n- one" } });
    await publishPackage("1.1", {
      flags: { url: ["https://a.example.org/", "ftp://b.example.org/b.package"], keywords: "UNSTABLE" },
    });
    const packageFields =
      'type="autopackage" version="1" size="3" md5="900150983cd24fb0d6963f7d28e17f72" sha256="ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"';
    assert.equal(
      readText(),
      `<?xml version="1.0" encoding="UTF-8"?>
<luau-repository interface="1.3">
  <program-info id="@example.org/app">
    <shortname>app</shortname>
    <fullname>App</fullname>
  </program-info>
  <software version="1.1">
    <date>2024-05-06</date>
    <interface version="1.0"/>
    <keyword>UNSTABLE</keyword>
    <short>App 1.1</short>
    <long/>
    <package ${packageFields}>
      <mirror weight="100">https://a.example.org/app-1.1.package</mirror>
      <mirror weight="100">ftp://b.example.org/b.package</mirror>
    </package>
  </software>
  <software version="1.0">
    <date>2024-05-06</date>
    <interface version="1.0"/>
    <keyword>STABLE</keyword>
    <short>App 1.0</short>
    <long>
      First.

      - one
    </long>
    <package ${packageFields}>app-1.0.package</package>
  </software>
</luau-repository>
`,
    );
  });

  it("replaces the package of a rebuild, and keeps those of other revisions and architectures", async () => {
    const { publishPackage, readRepository, readText } = createSite();
    await publishPackage("1.0", { name: "a.x86_64.package", flags: { notes: "Kept" } });
    await publishPackage("1.0", { name: "a.aarch64.package", content: "arm" });
    await publishPackage("1.0", { name: "a.x86_64.package", content: "rebuilt" });
    await publishPackage("1.0", {
      name: "a-2.x86_64.package",
      content: "2",
      packageVersion: "2",
      flags: { keywords: "A, B" },
    });
    const [{ packages, keywords, text: notes }, ...others] = readRepository().releases;
    assert.deepEqual([packages.map(({ size }) => size), keywords, notes, others], [[3, 7, 1], ["A", "B"], "Kept", []]);
    const before = readText();
    await publishPackage("1.0", { name: "a-2.x86_64.package", content: "2", packageVersion: "2" });
    assert.equal(readText(), before);
  });

  it("preserves the comments, line endings and non-ASCII characters of a manually edited file", async () => {
    const head =
      '<!DOCTYPE luau-repository SYSTEM "luau.dtd">\r\n<!-- café -->\r\n<luau-repository>\r\n\t<program-info id="app"/>';
    const tail = '\r\n\t<update type="message"><short>Olé</short></update>\r\n</luau-repository>\r\n';
    const { publishPackage, readRepository, readText } = createSite(
      Buffer.from(`<?xml version="1.0" encoding="ISO-8859-1"?>${head}${tail}`, "latin1"),
    );
    await publishPackage("1.0", { flags: { notes: "日本" } });
    assert.ok(readText().includes(`${head}\r\n\t<software`) && readText().endsWith(tail));
    assert.deepEqual([readRepository().messages[0].summary, readRepository().releases[0].text], ["Olé", "日本"]);
  });

  it("fills an empty root and an empty entry", async () => {
    for (const existing of ["<luau-repository/>", '<luau-repository><software version="1.0"/></luau-repository>']) {
      const { publishPackage, readRepository } = createSite(existing);
      await publishPackage("1.0");
      assert.deepEqual(
        readRepository().releases.map(({ packages }) => packages.length),
        [1],
      );
    }
  });

  it("does not modify a malformed file or another program's file", async () => {
    for (const [existing, code] of [
      ['<luau-repository><program-info id="@example.org/other"/></luau-repository>', "EWRONGREPOSITORY"],
      ["<luau-repository>", "EINVALID"],
    ]) {
      const { publishPackage, readText } = createSite(existing);
      await assert.rejects(publishPackage("1.0"), { code });
      assert.equal(readText(), existing);
    }
  });

  it("escapes arbitrary text so that it round-trips", async () => {
    const { publishPackage, readRepository } = createSite();
    const texts = fc.array(fc.constantFrom("<", "&", '"', "'", "]]>", "$&", "é", "😀", "</long>", "&amp;"), {
      minLength: 1,
    });
    await fc.assert(
      fc.asyncProperty(
        texts.map((parts) => parts.join("")),
        async (text) => {
          await publishPackage(text, { name: "a b#.package", flags: { notes: `${text}\x01` } });
          const entry = readRepository().releases.find(({ version }) => version === text);
          assert.deepEqual(
            [entry.text, entry.packages[0].mirrors[0].url],
            [text, "https://example.org/a%20b%23.package"],
          );
        },
      ),
      { seed: 9, numRuns: 30 },
    );
  });
});
