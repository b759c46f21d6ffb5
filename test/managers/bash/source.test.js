import assert from "node:assert/strict";
import fs from "node:fs";
import { createMachine } from "../files/support.js";

const toCrlf = (text) => text.replaceAll("\n", "\r\n");

/** The encodings of a script file. None of these files is executable. */
const ENCODERS = {
  plain: (text) => Buffer.from(text),
  crlf: (text) => Buffer.from(toCrlf(text)),
  bom: (text) => Buffer.from(`\ufeff${text}`),
  utf16: (text) => Buffer.from(`\ufeff${toCrlf(text)}`, "utf16le"),
  latin1: (text) => Buffer.from(text, "latin1"),
  "latin1-crlf": (text) => Buffer.from(toCrlf(text), "latin1"),
};

/** Returns a machine with `text` saved in each encoding, and the `code` value for each variant. */
async function createScriptVariants(text) {
  const files = Object.entries(ENCODERS).map(([name, encode]) => [`./s/${name}`, encode(text)]);
  const machine = await createMachine({ ...Object.fromEntries(files), "s/executable": text });
  return { machine, codes: [text, toCrlf(text), `\ufeff${text}`, "./s/executable", ...files.map(([name]) => name)] };
}

describe("a script, inline or in a file of any encoding", () => {
  for (const line of [
    "#!/bin/bash -e",
    "#! /bin/sh -eu",
    "#!/usr/bin/env -S bash -euo pipefail",
    "#!/bin/bash --posix -e",
  ]) {
    it(`stops at a failure under ${line}`, async () => {
      const { machine, codes } = await createScriptVariants(
        `${line}\n# é\necho "$1" >> log\nfalse\necho went on >> log\n`,
      );
      for (const code of codes)
        assert.equal((await machine.fail({ bash: { code, args: ["0", "a b"] } })).code, "EEXIT");
      assert.equal(machine.read("log"), "a b\n".repeat(codes.length));
    });
  }

  it("behaves the same as an undo script, also after its file is deleted", async () => {
    const { machine, codes } = await createScriptVariants("#!/bin/bash -u\necho $- | tr -dc u >> log\n");
    await machine.install({ bash: codes.map((undo) => ({ code: "true", undo })) });
    fs.rmSync(machine.path("s"), { recursive: true });
    await machine.uninstall();
    assert.equal(machine.read("log"), "u".repeat(codes.length));
  });

  it("runs in strict mode only if the step sets strict", async () => {
    const { machine, codes } = await createScriptVariants("#!/bin/sh\n# é\nfalse | true\necho reached >> log\n");
    for (const code of codes) await machine.fail({ bash: { code, strict: true } });
    await machine.fail({ bash: { code: "echo $UNSET_VARIABLE", strict: true } });
    await machine.install({ bash: codes });
    assert.equal(machine.read("log"), "reached\n".repeat(codes.length));
  });

  it("runs with the interpreter in its shebang", async () => {
    const text = `#!/usr/bin/env node\n// é\nrequire("fs").appendFileSync("log", process.argv[2])\n`;
    const { machine, codes } = await createScriptVariants(text);
    await machine.install({ bash: codes.map((code) => ({ code, args: ["0", "x"] })) });
    assert.equal(machine.read("log"), "x".repeat(codes.length));
  });

  it("gets the correct script directory and line numbers", async () => {
    const { machine, codes } = await createScriptVariants(
      '#!/bin/bash\n# é\necho "$(dirname "${BASH_SOURCE[0]}") $LINENO" >> log\n',
    );
    const files = codes.filter((code) => code.startsWith("./"));
    await machine.install({ bash: files });
    assert.equal(machine.read("log"), `${machine.path("s")} 3\n`.repeat(files.length));
  });

  it("preserves the payload of a self-extracting script", async () => {
    const payload = Buffer.from("\0\xff\r\n", "latin1");
    const script = Buffer.from('#!/bin/sh\ntail -c 4 "$0" > out; exit\n');
    const machine = await createMachine({ "a.run": Buffer.concat([script, payload]) });
    await machine.install({ bash: "./a.run" });
    assert.deepEqual(fs.readFileSync(machine.path("out")), payload);
  });
});
