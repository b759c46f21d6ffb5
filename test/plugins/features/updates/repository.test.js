import assert from "node:assert/strict";
import fc from "fast-check";
import { FitoutError } from "../../../../core/util/errors.ts";
import { parseRepository } from "../../../../plugins/features/updates/repository/parse.ts";

const REPOSITORY_URL = "https://example.org/app/updates.xml";
const MD5 = "0123456789abcdef".repeat(2);
const parseRepositoryText = (text, url = REPOSITORY_URL) => parseRepository(Buffer.from(text), url, 100);
const wrapInRepository = (body) => `<luau-repository interface="1.3">${body}</luau-repository>`;
const parsePackages = (body, lists = "") =>
  parseRepositoryText(wrapInRepository(`${lists}<software version="1">${body}</software>`)).releases[0].packages;
const parseMirrorUrls = (...args) => parsePackages(...args).map(({ mirrors }) => mirrors.map(({ url }) => url));
const parseWarnings = (body) => parseRepositoryText(wrapInRepository(body)).warnings.map(({ text }) => text);
const omitLineNumbers = (value) =>
  JSON.parse(JSON.stringify(value, (key, item) => (key === "line" ? undefined : item)));

const FULL = `<?xml version="1.0"?>
<!DOCTYPE luau-repository SYSTEM "luau-repository-1.3.dtd">
<luau-repository interface="1.3">
  <program-info id="@example.org/app">
    <shortname> app </shortname><fullname>The App</fullname><desc>Does things</desc>
    <url>https://example.org/app/updates.xml</url><keyword>tools</keyword>
  </program-info>
  <mirror-list id="all"><mirror-def id="eu">https://eu.example.org/pub</mirror-def></mirror-list>
  <software version="2.0">
    <date>2024-3-9</date><display-version>Two</display-version><interface version="3.1"/>
    <keyword>STABLE</keyword><keyword>IMPORTANT</keyword>
    <short>A second
      version</short>
    <long>
      Changes &amp; fixes:
        - <![CDATA[a <b>]]>
    </long>
    <novelty><package type="RPM">https://example.org/ignored.rpm</package></novelty>
    <package type="AUTOPKG" size="12" md5="${MD5.toUpperCase()}" sha256="${MD5}${MD5}" version="2">
      https://example.org/app-2.0.package
    </package>
    <package-group mirror-id="all" type="deb"><package>app.deb</package></package-group>
    <valid type="version" from="1.0" to="2.0"/>
  </software>
  <update type="message"><id>7</id><short>Hello</short><long>News</long></update>
  <update type="luau-config"><id>8</id><short>Moved</short><set url="ftp://example.org/app.xml"/></update>
</luau-repository>`;

describe("a repository file", () => {
  it("is parsed into its program, releases, messages and moves, skipping unknown elements", () => {
    const entry = { keywords: [], text: "", conditions: [] };
    assert.deepEqual(omitLineNumbers(parseRepositoryText(FULL)), {
      program: {
        id: "@example.org/app",
        shortName: "app",
        fullName: "The App",
        description: "Does things",
        url: REPOSITORY_URL,
        keywords: ["tools"],
      },
      releases: [
        {
          id: "2.0",
          version: "2.0",
          displayVersion: "Two",
          interface: "3.1",
          date: "2024-03-09",
          keywords: ["STABLE", "IMPORTANT"],
          summary: "A second version",
          text: "Changes & fixes:\n  - a <b>",
          conditions: [{ type: "version", from: "1.0", to: "2.0" }],
          packages: [
            {
              type: "autopackage",
              revision: "2",
              size: 12,
              md5: MD5,
              sha256: MD5 + MD5,
              mirrors: [{ url: "https://example.org/app-2.0.package", weight: 100 }],
            },
            { type: "deb", revision: "1", mirrors: [{ url: "https://eu.example.org/pub/app.deb", weight: 100 }] },
          ],
        },
      ],
      messages: [{ ...entry, id: "7", summary: "Hello", text: "News" }],
      moves: [{ ...entry, id: "8", summary: "Moved", url: "ftp://example.org/app.xml" }],
      warnings: [],
    });
  });

  it("may be in format 1.0, with the id on its root and the version in set", () => {
    const { program, releases } =
      parseRepositoryText(`<luau-repository interface="1.0" program-id="app"><update type="software">
      <id>1</id><package type="SRC">app.tgz</package><set version="1.4" date="2003-01-02" interface="2.0"/>
    </update></luau-repository>`);
    assert.equal(program.id, "app");
    assert.deepEqual([releases[0].version, releases[0].date, releases[0].interface], ["1.4", "2003-01-02", "2.0"]);
  });

  it("only warns of an unknown format version", () => {
    const { releases, warnings } = parseRepositoryText(
      '<luau-repository interface="9.0">\n<software version="1"/></luau-repository>',
    );
    assert.equal(releases.length, 1);
    assert.deepEqual(warnings, [{ line: 1, text: "the format version 9.0 is unknown, and is read as 1.3" }]);
  });

  it("skips invalid or unverifiable entries with a warning", () => {
    const wrapInRelease = (body) => `<software version="1">${body}</software>`;
    for (const [body, warning] of [
      ["<software/>", /release without a version/],
      ['<update type="poem"/>', /unknown type "poem"/],
      [wrapInRelease('<package type="MSI">a</package>'), /unknown type "MSI"/],
      [wrapInRelease('<package type="constructor">a</package>'), /unknown type/],
      [wrapInRelease('<package type="RPM" md5="abc">a</package>'), /malformed md5/],
      [wrapInRelease(`<package type="RPM" sha256="${MD5}">a</package>`), /malformed sha256/],
      [wrapInRelease('<package type="RPM" size="1 MB">a</package>'), /malformed size/],
      [wrapInRelease('<package type="RPM"/>'), /without a URL/],
      [wrapInRelease("<date>2023-02-30</date>"), /not a YYYY-MM-DD date/],
      [wrapInRelease('<valid type="interface" from="1.0"/>'), /never applies/],
      [wrapInRelease('<valid type="date" from="soon"/>'), /never applies/],
    ]) {
      assert.match(parseWarnings(body).join(), warning);
      assert.deepEqual(
        parseRepositoryText(wrapInRepository(body)).releases.flatMap(({ packages }) => packages),
        [],
      );
    }
  });

  it("cannot reference local files when it is fetched from a server", () => {
    const text = wrapInRepository(`<software version="1"><package type="SRC">file:///srv/a.tgz</package></software>
      <update type="luau-config"><set url="file:///srv/other.xml"/></update>`);
    const remote = parseRepositoryText(text);
    assert.deepEqual([remote.releases[0].packages, remote.moves], [[], []]);
    const local = parseRepositoryText(text, "file:///srv/updates.xml");
    assert.deepEqual([local.releases[0].packages.length, local.moves.length], [1, 1]);
  });

  describe("packages", () => {
    it("have a case-insensitive type", () => {
      const names = ["rpm", "DEB", "Src", "EXEC", "autopkg", "autopackage"];
      const types = parsePackages(names.map((name) => `<package type="${name}">a</package>`).join("")).map(
        ({ type }) => type,
      );
      assert.deepEqual(types, ["rpm", "deb", "src", "exec", "autopackage", "autopackage"]);
    });

    it("inherit from the innermost group, unless they override the value", () => {
      const packages = parsePackages(`<package-group type="RPM" size="1" version="3" md5="${MD5}" option="x">
        <package-group size="2"><package>a</package><package size="5" type="DEB">b</package></package-group>
        <package>c</package></package-group>`);
      assert.deepEqual(
        packages.map(({ type, size, revision, md5 }) => [type, size, revision, md5]),
        [
          ["rpm", 2, "3", MD5],
          ["deb", 5, "3", MD5],
          ["rpm", 1, "3", MD5],
        ],
      );
    });

    it("collect the mirrors of every enclosing group, by URL, mirror id and list id", () => {
      const lists = `<mirror-list id="both"><mirror-def id="a">http://a.example.org</mirror-def>
        <mirror-def id="b">http://b.example.org/</mirror-def></mirror-list>
        <mirror-list><mirror-def id="c">http://c.example.org</mirror-def></mirror-list>`;
      const body = `<package-group mirror-url="http://d.example.org; http://e.example.org" type="SRC">
        <package-group mirror-id="both;a"><package mirror-id="c">f</package></package-group></package-group>`;
      assert.deepEqual(parseMirrorUrls(body, lists), [[..."deabc"].map((host) => `http://${host}.example.org/f`)]);
    });

    it("join a base, their text and the file name with slashes, or with no separator if there is no base", () => {
      const body = `<package-group type="SRC" filename="f.tgz">
        <package-group mirror-url="http://example.org/b"><package/><package>t</package></package-group>
        <package>http://example.org/x-</package><package><mirror>http://example.org/m/</mirror></package>
      </package-group>`;
      const paths = ["b/f.tgz", "b/t/f.tgz", "x-f.tgz", "m/f.tgz"];
      assert.deepEqual(
        parseMirrorUrls(body),
        paths.map((path) => [`http://example.org/${path}`]),
      );
    });

    it("may have URLs relative to the repository", () => {
      assert.deepEqual(parseMirrorUrls('<package type="SRC">files/a.tgz</package>'), [
        ["https://example.org/app/files/a.tgz"],
      ]);
    });

    it("weigh a mirror by its leading integer: 100 by default and at least 1", () => {
      const weights = ['weight="80%"', "", 'weight="0"', 'weight="-5"', 'weight="heavy"'];
      const mirrors = weights.map((weight, index) => `<mirror ${weight}>m${index}</mirror>`).join("");
      const [item] = parsePackages(`<package type="SRC">${mirrors}</package>`);
      assert.deepEqual(
        item.mirrors.map(({ weight }) => weight),
        [80, 100, 1, 1, 1],
      );
    });
  });

  describe("in various encodings", () => {
    const renderDocument = (encoding, text) =>
      `<?xml version="1.0" encoding="${encoding}"?>\r\n${wrapInRepository(`<update type="message"><long>${text}\r\nb</long></update>`)}`;
    const utf16 = Buffer.from(`\ufeff${renderDocument("UTF-16", "é€")}`, "utf16le");
    for (const [name, bytes, text] of [
      ["UTF-8 with a byte-order mark", Buffer.from(`\ufeff${renderDocument("UTF-8", "é€")}`), "é€"],
      ["ISO-8859-1", Buffer.from(renderDocument("ISO-8859-1", "é"), "latin1"), "é"],
      ["windows-1252", Buffer.from(renderDocument("windows-1252", "\x80"), "latin1"), "€"],
      ["KOI8-R", Buffer.from(renderDocument("KOI8-R", "\xd1"), "latin1"), "я"],
      ["Shift_JIS", Buffer.from(renderDocument("Shift_JIS", "\x82\xa0"), "latin1"), "あ"],
      ["UTF-16LE", utf16, "é€"],
      ["UTF-16BE", Buffer.from(utf16).swap16(), "é€"],
    ]) {
      it(`is read in ${name}`, () => assert.equal(parseRepositoryText(bytes).messages[0].text, `${text}\nb`));
    }

    it("is rejected if its encoding is unknown or differs from the declared encoding", () => {
      assert.throws(() => parseRepositoryText(renderDocument("runes", "a")), { code: "EINVALID", message: /runes/ });
      assert.throws(() => parseRepositoryText(Buffer.from(renderDocument("UTF-8", "é"), "latin1")), {
        code: "EINVALID",
        message: /UTF-8/,
      });
    });
  });

  describe("that is invalid", () => {
    it("is rejected with a line number", () => {
      assert.throws(
        () => parseRepositoryText("<luau-repository>\n\n<software></luau-repository>"),
        (error) => {
          assert.deepEqual([error.code, error.place], ["EINVALID", { file: REPOSITORY_URL, line: 3 }]);
          return true;
        },
      );
      assert.throws(() => parseRepositoryText(""), /must contain a root element/);
      assert.throws(() => parseRepositoryText("<rss/>"), /not a Luau repository: the root element is <rss>/);
      assert.throws(() => parseRepositoryText("<!DOCTYPE html><html><br>Log in"), /HTML document/);
    });

    it("keeps the entities of its DOCTYPE unexpanded", () => {
      const doctype =
        '<!DOCTYPE luau-repository [<!ENTITY a "ha"><!ENTITY b "&a;&a;"><!ENTITY c SYSTEM "secret.txt">]>';
      const { messages, warnings } = parseRepositoryText(
        doctype + wrapInRepository('<update type="message"><short>&b; &c; &toString; &lt;&#65;</short></update>'),
      );
      assert.equal(messages[0].summary, "&b; &c; &toString; <A");
      assert.equal(warnings[0].text, "the entity &b; is not expanded");
    });

    it("is rejected when it is nested too deeply or expands to too many URLs", () => {
      assert.throws(
        () => parseRepositoryText(wrapInRepository("<package-group>".repeat(100_000))),
        /maximum nesting depth of 100/,
      );
      const list = `<mirror-list id="l">${`<mirror-def>http://example.org/${"m".repeat(1000)}</mirror-def>`.repeat(1000)}</mirror-list>`;
      assert.throws(
        () => parsePackages('<package type="SRC" mirror-id="l">a</package>'.repeat(1000), list),
        /too many URLs/,
      );
    });

    function assertParsesOrRejects(bytes) {
      try {
        for (const { packages } of parseRepositoryText(bytes).releases) {
          for (const { mirrors } of packages) assert.match(mirrors[0].url, /^(https?|ftps?):\/\//);
        }
        return "read";
      } catch (error) {
        if (!(error instanceof FitoutError)) throw error;
        assert.deepEqual([error.code, error.place.file], ["EINVALID", REPOSITORY_URL]);
        return "refused";
      }
    }

    it("parses or throws a user-facing error after any corruption (seeded fuzz)", () => {
      const fragments = fc.oneof(
        fc
          .constantFrom("", "<", ">", "&", '"', "&#0;", "&x;", "</software>", "<package-group>", "%", "<!--", "]]>")
          .map((text) => Buffer.from(text)),
        fc.uint8Array({ maxLength: 4 }),
      );
      const splices = fc.array(fc.tuple(fc.nat(FULL.length), fc.nat(8), fragments), { minLength: 1, maxLength: 3 });
      const seen = new Set();
      const applyEdit = (bytes, [offset, deleteCount, fragment]) =>
        Buffer.concat([bytes.subarray(0, offset), fragment, bytes.subarray(offset + deleteCount)]);
      fc.assert(
        fc.property(
          splices,
          (edits) => void seen.add(assertParsesOrRejects(edits.reduce(applyEdit, Buffer.from(FULL)))),
        ),
        { seed: 9, numRuns: 3000 },
      );
      assert.equal(seen.size, 2);
    });

    it("is parsed for any arrangement of its elements and attributes (seeded fuzz)", () => {
      const names = fc.constantFrom(
        ..."software update package package-group mirror mirror-list mirror-def valid set date id long interface program-info".split(
          " ",
        ),
      );
      const keys = fc.constantFrom(
        ..."type version size md5 mirror-id mirror-url filename id weight from for url __proto__".split(" "),
      );
      const values = fc.constantFrom(
        "",
        " ",
        "SRC",
        "software",
        "luau-config",
        "date",
        "1",
        "a;b",
        "http://[",
        "//example.org",
        "file:///a",
        "%",
        "0000-00-00",
        "1e999",
      );
      const { element } = fc.letrec((tie) => ({
        element: fc
          .tuple(
            names,
            fc.uniqueArray(fc.tuple(keys, values), { selector: ([key]) => key }),
            fc.array(fc.oneof({ maxDepth: 3 }, values, tie("element")), { maxLength: 4 }),
          )
          .map(
            ([name, attributes, children]) =>
              `<${name}${attributes.map(([key, value]) => ` ${key}="${value}"`).join("")}>${children.join("")}</${name}>`,
          ),
      }));
      fc.assert(
        fc.property(element, element, (a, b) => {
          assert.equal(
            assertParsesOrRejects(
              wrapInRepository(
                `${a}<software version="1">${b}<package-group type="SRC">${a}</package-group></software>`,
              ),
            ),
            "read",
          );
        }),
        { seed: 9, numRuns: 1000 },
      );
    });
  });
});
