import assert from "node:assert/strict";
import { runInInstall } from "../../support/autopackage.js";
import { requireTools } from "../../support/tools.js";
import { createWorkspace } from "../../support/workspace.js";

/** Defines one test per `[title, script, output, status]` in `rows`. A single install runs all the scripts. */
function defineScriptTests(rows, { tools = [], ...options } = {}) {
  let results;
  before(async function () {
    requireTools(this, ...tools);
    const scripts = rows.map(([, script]) => script);
    results = await runInInstall(createWorkspace(options.project), scripts, options);
  });
  rows.forEach(([title, , output = "", status = 0], index) =>
    it(title, () => assert.deepEqual(results[index], { status, output })),
  );
}

const createTestRow = (script, output, status) => [script.replaceAll("\n", "; "), script, output, status];
const createStatusScript = (...calls) => calls.map((call) => `${call}; printf $?`).join("\n");

describe("Autopackage's string functions", () => {
  const comparisons =
    `1 1.2 0, 1.2 1 1, 1.1 1.2 0, 1.3 1.2 1, 1.2 1.2 0, 1.2b 1.2b 0, 2.5-pre3 2.5 0, 2.5-pre3 2.5-pre2 1,
    2-RC10f 2-rc2d 1, 3.1-RC3 3.1-rc12 0, 1.3 0.1.5 1, 1.99.6 2 0, 1.6.x 1.6.7 0, 1.6.x 1.6 0, 1.6.x 1.5.7 1, 1.x 1.5.7 0`
      .split(/,\s+/)
      .map((row) => row.split(" "));
  defineScriptTests([
    ...comparisons.map(([a, b, status]) => createTestRow(`compareVersions ${a} ${b}`, "", Number(status))),
    createTestRow("versionFromRootName @example.org/app:2.2", "2.2"),
    createTestRow("versionFromRootName @example.org/app:2.2:1", "2.2"),
    createTestRow("versionFromRootName @example.org/app", "", 1),
    createTestRow("justRootName @example.org/app:2.2:1", "@example.org/app"),
    createTestRow("getMajor 2.3.4pre\ngetMinor 2.3.4pre\ngetMicro 2.3.4pre", "2\n3\n4pre"),
    createTestRow("matchVersionList 2.4 1.8 2.0.3 2.5.3"),
    createTestRow('matchVersionList 2.4 "1.8 2.0.3"', "", 1),
    createTestRow("countDownVersions 6.2", "6.2 6.1 6.0"),
    createTestRow("countDownVersions 1.8.6", "1.8 1.7 1.6 1.5 1.4 1.3 1.2 1.1 1.0"),
    createTestRow("countDownVersions 3 1.1", "3.0 1.1 1.0"),
    createTestRow("stripDupedItems 6.2 6.1 6.0 6.1 6.0", "6.2 6.1 6.0"),
    createTestRow("echo 'a b * d * d b e' | stripDupedItems", "a b * d e"),
    [
      "escapeFilename gives a word that eval takes for the name",
      String.raw`mkdir names; cd names; word=$(escapeFilename "\"A \$cript's name\\\".txt"); eval "touch $word"; ls`,
      String.raw`"A $cript's name\".txt`,
    ],
    createTestRow('echo usr/bin/x | sed "s/usr/$(escapeValue usr/local)/g"', "usr/local/bin/x"),
    createTestRow(`v=$(escapeValue 'a.b*[&]\\$'); echo 'axb a.b*[&]\\$' | sed "s/$v/<$v>/"`, "axb <a.b*[&]\\$>"),
    createTestRow("grepBeginsWith $'hello=1\\nworld=2\\nanotherworld=3' world=", "world=2"),
    createTestRow("echo abc | grepBeginsWith - .", "", 1),
    createTestRow("printf 'age: 27\\nname:   maker of keys\\nname: other\\n' | getKey - name", "maker of keys"),
    createTestRow("printf 'a:1\\nb: 2' | getKey b\ngetKey 'a:1' a", "2"),
    createTestRow("getLine $'hello\\nworld' 2", "world"),
    createTestRow("getLineCount $'a\\n\\nb'\ncountStringLines a\ncountStringLines ''", "3\n1\n0"),
    createTestRow("stripComments $'a # b\\n#c\\nd'", "a \n\nd"),
    createTestRow("stripBlankLines $'a\\n\\n \\nb'", "a\nb"),
    createTestRow("joinLines '%Point%' $'a\\n%Point%\\nb' $'& 1\\n\\\\2'", "a\n& 1\n\\2\nb"),
    createTestRow("printf 'x/$&x/$\\n' | replaceStr 'x/$' '\\1&'", "\\1&&\\1&"),
    createTestRow(
      "printf 'a\\n# START\\nb\\nc\\n# END\\nd\\n' > code\nsubstituteCode code START END $'1\\n # %X%\\n2' %X%",
      "1\nb\nc\n2",
    ),
    createTestRow(
      createStatusScript("isInList a a:b:c", "isInList -F/ x a/b/c", "isInList -F/ c a/b/c", "isInList a ab:c"),
      "0101",
    ),
    createTestRow(createStatusScript("isInteger 12", "isInteger ''", "isInteger 1.5", "isInteger x"), "0011"),
    createTestRow("LANGUAGE=fr_CA.UTF-8:en_US.UTF-8:en_US:en getLanguages", "fr_CA en_US en fr"),
  ]);
});

describe("Autopackage's probes", () => {
  const libraries = `mkdir -p libs; cd libs; export LD_LIBRARY_PATH=$PWD
    touch libtest++.so.{2.7.2.8,2.8.0,2.9.dummy,5.0.3,5.0.4} libtest++x.so.9; ln -sf libtest++.so.5.0.3 libtest++.so.5`;
  const createLibraryTestRow = (script, output, status) => [script, `${libraries}\n${script}`, output, status];
  const elf32 = String.raw`printf '\177ELF\1\1' > libs/libnarrow.so.1`;
  defineScriptTests(
    [
      createLibraryTestRow("testForLib libtest++.so"),
      createLibraryTestRow("testForLib libtest++.so.3", "", 1),
      createLibraryTestRow("testForLib -v libtest++.so", "2.7.2.8 2.8.0 2.9.dummy 5.0.3 5.0.4"),
      createLibraryTestRow("testForLib -i libtest++.so", "2.7 2.8 2.9 5.0"),
      createLibraryTestRow("testForLib -i -v libtest++.so", "", 1),
      createLibraryTestRow("countDownVersions `testForLib -v libtest++.so.5` | stripDupedItems", "5.0"),
      createTestRow("testForLib libc.so"),
      ["testForLib keeps to the word size", `${elf32}; LD_LIBRARY_PATH=libs testForLib libnarrow.so`, "", 1],
      [
        "scanLDLibPath lists every series of a library",
        "mkdir scan; touch scan/libscan-2.0.so{,.0} scan/libscanner.so; LD_LIBRARY_PATH=scan scanLDLibPath libscan.so",
        "scan/libscan-2.0.so\nscan/libscan-2.0.so.0",
      ],
      createTestRow(
        createStatusScript("checksym libc.so.6 fopen", "checksym libc.so.6 no_such", "checksym libnone.so fopen"),
        "011",
      ),
      createTestRow(createStatusScript('isFileELF "$BASH"', "isFileELF empty", "isFileELF none"), "011"),
      createTestRow(
        createStatusScript("isLibrary32 libs/libnarrow.so.1", 'isLibrary32 "$BASH"', "isLibrary32 empty"),
        "012",
      ),
      createTestRow(
        createStatusScript("checkDiskSpace 1392003 /tmp", "checkDiskSpace 999999999999999999 /tmp/not/yet"),
        "01",
      ),
      createTestRow("requireFile /bin/sh", "Checking for /bin/sh ... passed"),
      createTestRow("requireFile /no/such", "Checking for /no/such ... failed", 1),
      createTestRow(createStatusScript("requireLibC GLIBC_2.0 GLIBC_2.1.3 >&2", "requireLibC GLIBC_9.0 >&2"), "01"),
      createTestRow('locateCommand -o expr 1 + 2\necho "$lc_output ${lc_location##*/}"', "3\n3 expr"),
      createTestRow('locateCommand expr 1 + 2 && echo "[$lc_output]"', "[3]"),
      createTestRow("[[ $(locateCommand -l false) == /*/false ]] && locateCommand -r false", "", 1),
      createTestRow('locateCommand no-such-panel || echo "[$lc_location$lc_output]"', "[]"),
      createTestRow(createStatusScript("testForPythonModule os", "testForPythonModule no_such_module"), "01"),
      createTestRow("[[ $(getPythonLibDir) == /*-packages ]]"),
      createTestRow('[[ $(getPackagePrefix no-such) == "$PREFIX" ]]'),
      createTestRow("removeOwningPackage /no/such && removeOwningPackage /bin/sh && test -e /bin/sh"),
      createTestRow("out '%s-%s' a b\noutn %s c\nred\nnormal", "a-b\nc"),
      createTestRow("set -e\npushOptE\nset +e\nfalse\npopOptE\n[[ $- == *e* ]] && echo restored", "restored"),
      createTestRow('echo "$SHORTNAME $ROOTNAME $INTERFACEVERSION $FILETOTAL"', "app @example.org/app:1.0 0.0 1"),
      createTestRow('[[ $prefix == "$PREFIX" && -n $AUTOPACKAGE_DISTRIBUTION_ID && -d $WORKING_DIRECTORY ]]'),
      ["require is rejected outside [Prepare]", "require @zlib.org/zlib 1", "", 1],
    ],
    { tools: ["python3"] },
  );
});

describe("Autopackage's file functions", () => {
  const tree = "mkdir -p tree/empty tree/sub; echo 1 > tree/sub/f; ln -sf sub/f tree/link";
  defineScriptTests(
    [
      [
        "copyFiles copies directories under their names, follows symlinks and omits empty directories",
        `${tree}; copyFiles --silent tree/ one $PREFIX/a; cd $PREFIX/a; find . -mindepth 1 -printf '%y %P\\n' | sort`,
        "d tree\nd tree/sub\nf one\nf tree/link\nf tree/sub/f",
      ],
      createTestRow(
        createStatusScript("copyFiles none $PREFIX/b", "copyFiles one $PREFIX/a/one", "copyFiles one"),
        "111",
      ),
      createTestRow("copyFile one $PREFIX/c/d/two && cat $PREFIX/c/d/two", "1"),
      createTestRow(
        createStatusScript("copyFile one", "copyFile one x y", "copyFile tree $PREFIX/t", "copyFile one $PREFIX/c"),
        "1111",
      ),
      createTestRow("linkFile x $PREFIX/e/link\nlinkFile ../y $PREFIX/e/link\nreadlink $PREFIX/e/link", "../y"),
      createTestRow("mkdirs $PREFIX/f/g $PREFIX/h\ntest -d $PREFIX/f/g -a ! -e $PREFIX/h"),
      createTestRow("cp one edited\nsafeSed edited s/1/2/\ncat edited\nsafeSed none s/1/2/", "2", 1),
      createTestRow(
        "mkdir -p hollow/in\n" +
          createStatusScript("dirIsEmpty hollow", "dirIsEmpty hollow --no-recurse", "dirIsEmpty ."),
        "011",
      ),
      createTestRow("mkdir -p a/deep/directory\ntouch a/file\nremoveDir a/deep/directory\nls a", "file"),
      createTestRow("removeFile $PREFIX/c/d/two\nremoveFile none && removeDir $PREFIX/c/d && test ! -e $PREFIX/c"),
      createTestRow("echo mine > ~/one\ncopyFiles one ~\ncat ~/one\nrecoverFile ~/one\ncat ~/one", "1\nmine"),
      createTestRow(
        createStatusScript("haveWriteAccess .", "haveWriteAccess new/directory", "haveWriteAccess one"),
        "001",
      ),
      createTestRow("getFileMD5 one", "b026324c6904b2a9cb4b88d6d61c81d1"),
      createTestRow("getFile --perms --links --name one", "-rw-r--r-- 1 one"),
      createTestRow("getFile --no-newline --no-whitespace --links --name one\ngetFile none", "1one", 1),
      createTestRow(
        createStatusScript("baselineFile", "getBaseline /no/such", "installMan 1", "installMenuItem Game"),
        "1111",
      ),
      createTestRow(
        createStatusScript("installIcon none", "installExe none", "installExe 'none/*'", "installData none"),
        "1100",
      ),
      [
        "calls from pipelines and concurrent jobs are all handled",
        `for n in $(seq 40); do copyFile one "$PREFIX/many/job $n" & done
         seq 40 | while read -r n; do copyFile one $PREFIX/many/pipe$n; done; wait; ls $PREFIX/many | wc -l`,
        "80",
      ],
      [
        "unusual file names, set -u and a custom IFS are supported",
        `set -u; IFS=a; name=$'it\\'s $(a)\\n*'; cp one "$name"; installData "$name"; cat "$PREFIX/share/$name"`,
        "1",
      ],
    ],
    { files: { one: "1\n" } },
  );
});

describe("Autopackage's dependency checks", () => {
  const createSkeletonEntry = (name, test) => [
    `autopackage/@example.org/${name}/skeleton.1`,
    `[Meta]\nRootName: @example.org/${name}\n[Test]\n${test}\n`,
  ];
  const project = Object.fromEntries([
    createSkeletonEntry(
      "xml",
      'false\nINTERFACE_VERSIONS="2.4 1.2"\nSOFTWARE_VERSIONS=1.2\n[[ $1 != --no ]] || INTERFACE_VERSIONS=\nexit 3',
    ),
    createSkeletonEntry("gone", "true"),
    createSkeletonEntry("loop", "checkForPackage @example.org/loop"),
  ]);
  const createQuietStatusScript = (...calls) =>
    createStatusScript(...calls.map((call) => `${call.replace("@", "@example.org/")} >&2`));
  defineScriptTests(
    [
      createTestRow('checkForPackage @example.org/xml; echo "$INTERFACE_VERSIONS"', "2.4 2.3 2.2 2.1 2.0 1.2 1.1 1.0"),
      createTestRow(
        createQuietStatusScript(
          "checkForPackage -i 2 @xml",
          "checkForPackage -i 2.5 @xml",
          "checkForPackage -i 1 @gone",
        ),
        "012",
      ),
      createTestRow(
        createQuietStatusScript("checkForPackage @xml:1", "checkForPackage @xml:1.3", "checkForPackage @gone"),
        "010",
      ),
      createTestRow(createQuietStatusScript("checkForPackage -e @xml:1.2", "checkForPackage -e @xml:1"), "01"),
      createTestRow(
        createQuietStatusScript(
          "require @xml 1",
          "require @xml 1.2 --with-xslt",
          "require @xml 1.2 --no",
          "require @xml 0",
        ),
        "0011",
      ),
      createTestRow(createQuietStatusScript("require @xml", "require @gone", "require nonsense 1"), "011"),
      createTestRow(
        createQuietStatusScript(
          "requireAtLeast @xml:1",
          "requireAtLeast @xml:1.2 --with-xslt",
          "requireAtLeast @xml:2",
        ),
        "001",
      ),
      createTestRow(
        createQuietStatusScript("requireExact @xml:1.2", "requireExact @xml:1", "requireAtLeastVersion @xml 1.1"),
        "010",
      ),
      createTestRow(
        createQuietStatusScript(
          "recommend @gone 2",
          "recommendAtLeast @gone:1",
          "recommendExact @gone:1",
          "recommends @gone",
        ),
        "0000",
      ),
      createTestRow(createQuietStatusScript("require @loop"), "1"),
      createTestRow(createQuietStatusScript("retrieve @gone 2.2", "retrieve @gone:2003"), "11"),
    ],
    { project, section: "Prepare", Globals: "uses='@example.org/xml @example.org/gone @example.org/loop'" },
  );
});
