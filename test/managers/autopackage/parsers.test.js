import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import fc from "fast-check";
import { quoteShellArg } from "../../../core/util/shell-quote.ts";
import { findDependencyCalls } from "../../../managers/autopackage/format/definition.ts";
import { openPackage } from "../../../managers/autopackage/format/package-file.ts";
import { scanScript } from "../../../managers/autopackage/format/shell-text.ts";
import { findSkeleton, parseSkeleton } from "../../../managers/autopackage/format/skeleton.ts";
import { parseSpec } from "../../../managers/autopackage/format/spec.ts";
import { decodeLeniently } from "../../../core/util/text.ts";
import { compareVersions } from "../../../managers/autopackage/versions.ts";
import { buildPackage, createLegacyPackage, formatSkeleton, formatApspec } from "../../support/autopackage.js";
import { createTempDirectory, writeFiles } from "../../support/files.js";
import { requireTools } from "../../support/tools.js";
import { createWorkspace } from "../../support/workspace.js";

const META = "[Meta]\nRootName: @example.org/app:$SOFTWAREVERSION\nShortName: app\nSoftwareVersion: 1.0\n";
const parseSpecText = (text) => parseSpec(text, "app.apspec");
const createFuzzOptions = (numRuns) => ({ seed: 2003, numRuns });

function assertUserFacingError(error) {
  assert.equal(error.name, "FitoutError", error.stack);
  assert.ok(error.place.file && error.message);
}

describe("an Autopackage spec", () => {
  it("expands backward and forward key references, but not commands or unknown variables", () => {
    const { variables } = parseSpecText(`${META}Summary: \${SHORTNAME} costs $5, \\$SHORTNAME, $HOME or \`id\`\n`);
    assert.equal(variables.ROOTNAME, "@example.org/app:1.0");
    assert.equal(variables.SUMMARY, "app costs $5, $SHORTNAME, $HOME or `id`");
  });

  it("accepts Latin-1, CRLF, m4 lines, comments, wrapped values and unknown sections with at most warnings", () => {
    const text = `dnl m4\n# note\n  [ Meta ] \n# Key: no\n${META.slice(7)}Summary[sv]: Två\nrader\nType: Game\n#[Install]\n[Global]\n[Prepare]\n`;
    const spec = parseSpecText(decodeLeniently(Buffer.from(text.replaceAll("\n", "\r\n"), "latin1")));
    assert.deepEqual(spec.translations.get("sv"), { SUMMARY: "Två" });
    assert.deepEqual([...spec.sections.keys()], ["Meta", "Global", "Prepare"]);
    const lines = spec.warnings.filter(({ message }) => message.includes("ignored")).map(({ line }) => line);
    assert.deepEqual(
      lines.sort((a, b) => a - b),
      [9, 12],
    );
  });

  it("parses identically in every encoding and line ending style", () => {
    const text = `${META}Summary: Été\nMaintainer: Équipe\n`;
    const forms = [
      Buffer.from(`\uFEFF${text}`),
      Buffer.from(`\uFEFF${text}`, "utf16le"),
      Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
      Buffer.from(text.replaceAll("\n", "\r")),
      Buffer.from(text.replaceAll(": ", ":\u00A0")),
      Buffer.concat([Buffer.from(`${META}Summary: Été\n`), Buffer.from("Maintainer: Équipe\n", "latin1")]),
    ];
    for (const bytes of forms) {
      const { SUMMARY, MAINTAINER } = parseSpecText(decodeLeniently(bytes)).variables;
      assert.deepEqual([SUMMARY, MAINTAINER], ["Été", "Équipe"]);
    }
  });

  it("uses the first of duplicate sections or keys", () => {
    const spec = parseSpecText(`${META}ShortName: other\n[Install]\none\n[Install]\ntwo\n`);
    assert.deepEqual([spec.variables.SHORTNAME, spec.scripts.Install], ["app", "one"]);
  });

  it("does not end a script at a test or inside a here-document", () => {
    const script = "[ -f x ]\ncat <<-'EOF'\n[Install]\n\tEOF\necho '<<END' $((1<<2))";
    const spec = parseSpecText(`${META}[Prepare]\n${script}\n[Uninstall]\nEND`);
    assert.deepEqual([spec.scripts.Prepare, spec.scripts.Install, spec.scripts.Uninstall], [script, "", "END"]);
  });

  for (const [description, text, line, message] of [
    ["no [Meta]", "[meta]\n", 1, /missing \[Meta\]/],
    ["no root name", "\n[Meta]\nShortName: a\n", 2, /no RootName/],
    ["a root name that is a path", META.replace("@example.org", "@x/../.."), 2, /not a valid RootName/],
    ["a short name that is a path", META.replace("Name: app", "Name: ../app"), 3, /not a valid ShortName/],
    ["a circular key reference", META.replace("1.0", "$ROOTNAME"), 2, /RootName → SoftwareVersion → RootName/],
    [
      "exponential key expansion",
      META + [..."ABCDEFGH"].map((key, position) => `${key}: ${`$${"BCDEFGHI"[position]}`.repeat(9)}\n`).join(""),
      8,
      /exceeds 65536 characters/,
    ],
  ]) {
    it(`with ${description} is rejected with a line number`, () => {
      assert.throws(() => parseSpecText(text), { code: "EINVALID", message, place: { file: "app.apspec", line } });
    });
  }

  it("has its dependencies extracted without executing code", () => {
    const spec = parseSpecText(`${META}[Globals]\nexport ver="2.4"\n[Prepare]
      # require @example.org/comment 1
      require "@example.org/a" $ver --flag # why
      if test -e x; then requireAtLeast '@example.org/b:1.1'; fi
      recommend @example.org/c \\
        3 >/dev/null || true
      echo "require @example.org/text"; require @example.org/d || exit 1`);
    assert.deepEqual(
      findDependencyCalls(spec).map(({ kind, requirement, conditional, isFailureHandled }) => [
        kind,
        requirement,
        conditional,
        isFailureHandled,
      ]),
      [
        ["require", { rootName: "@example.org/a", interface: "2.4" }, false, false],
        ["require", { rootName: "@example.org/b", atLeast: "1.1" }, true, false],
        ["recommend", { rootName: "@example.org/c", interface: "3" }, false, true],
        ["require", { rootName: "@example.org/d" }, false, false],
      ],
    );
  });
});

describe("an Autopackage skeleton", () => {
  it("resolves to the highest revision in the first directory that contains it", () => {
    const createSkeletonEntry = (revision) => [
      `@example.org/lib/skeleton.${revision}`,
      formatSkeleton("lib", `echo ${revision}`),
    ];
    const directories = [[], ["2", "10", "11~"], ["12"]].map((revisions) =>
      writeFiles(createTempDirectory(), Object.fromEntries(revisions.map(createSkeletonEntry))),
    );
    assert.equal(findSkeleton("@example.org/lib", directories).test.trim(), "echo 10");
  });

  it("must have the requested root name", () => {
    assert.throws(() => parseSkeleton(formatSkeleton("a", ""), "s", "@example.org/b"), {
      place: { file: "s", line: 2 },
    });
  });
});

describe("the Autopackage parsers under fuzzing", () => {
  const fragments = [
    "\n",
    "[",
    "]",
    "[Meta]\n",
    "[Prepare]\n",
    "$",
    "${",
    "$(",
    "`",
    "'",
    '"',
    "\\",
    "<<EOF",
    "\nEOF\n",
    ": ",
    "@",
    "\0",
    "\r",
    "require ",
    "__proto__",
    "$ROOTNAME",
  ];
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(12), fc.oneof(fc.constantFrom(...fragments), fc.string())), {
    maxLength: 12,
  });
  const applyEdits = (text, list) =>
    list.reduce(
      (now, [position, deleteCount, fragment]) =>
        now.slice(0, position % now.length) + fragment + now.slice((position % now.length) + deleteCount),
      text,
    );

  for (const [description, text, read] of [
    [
      "specs",
      formatApspec({ Prepare: "require @example.org/a 1" }),
      (input) => findDependencyCalls(parseSpecText(input)),
    ],
    ["skeletons", formatSkeleton("a", "INTERFACE_VERSIONS=1"), (input) => parseSkeleton(input, "s", "@example.org/a")],
  ]) {
    it(`throw only user-facing errors for ${description}`, () => {
      const property = fc.property(edits, (list) => {
        try {
          read(applyEdits(text, list));
        } catch (error) {
          assertUserFacingError(error);
          assert.ok(error.place.line >= 1);
        }
      });
      fc.assert(property, createFuzzOptions(1500));
    });
  }

  it("round-trip any quoted value", () => {
    const property = fc.property(
      fc.array(fc.constantFrom(...fragments.filter((fragment) => fragment !== "\nEOF\n"), "a", " ", "#", ";")),
      (parts) => {
        assert.equal(scanScript(`export A=${quoteShellArg(parts.join(""))}\n`).variables.A, parts.join(""));
      },
    );
    fc.assert(property, createFuzzOptions(500));
  });

  it("reject a fitout package that is truncated or has any byte modified", async () => {
    const workspace = createWorkspace();
    const bytes = fs.readFileSync(workspace.path(await buildPackage(workspace)));
    const file = workspace.path("changed.package");
    const property = fc.asyncProperty(fc.nat(bytes.length - 1), fc.nat(255), async (position, flip) => {
      const changed = Buffer.from(bytes);
      changed[position] ^= flip;
      fs.writeFileSync(file, flip % 4 === 0 ? bytes.subarray(0, position) : changed);
      await assert.rejects(openPackage(file), (error) => (assertUserFacingError(error), true));
    });
    await fc.assert(property, createFuzzOptions(400));
  });

  it("throw only user-facing errors for a package from the original tools", async function () {
    requireTools(this, "bzip2");
    const bytes = createLegacyPackage({ target: "1.2", payload: { a: "a" }, install: "true", trap: "none" });
    const file = path.join(createTempDirectory(), "changed.package");
    const property = fc.asyncProperty(fc.nat(bytes.length - 1), fc.nat(255), async (position, byte) => {
      fs.writeFileSync(file, Buffer.from(bytes).fill(byte, position, position + 1));
      await openPackage(file).then(({ scripts }) => assert.equal(scripts.Install, "true"), assertUserFacingError);
    });
    await fc.assert(property, createFuzzOptions(400));
  });
});

describe("version ordering", () => {
  it("sorts pre-releases first and longer numbers last", () => {
    const ordered = [
      "0.9",
      "1.0-beta",
      "1.0-RC2",
      "1.0-rc10",
      "1.0",
      "1.0.0",
      "1.2b",
      "1.2",
      "1.10",
      "20071225000000000001",
    ];
    ordered.forEach((a, i) =>
      ordered.forEach((b, j) => assert.equal(compareVersions(a, b), Math.sign(i - j), `${a} ${b}`)),
    );
  });
});
