import assert from "node:assert/strict";
import fc from "fast-check";
import { FitoutError } from "../../../core/util/errors.ts";
import { registerSecret, registerSecretHeaders, OutputRedactor, redact } from "../../../core/util/redact.ts";

describe("redaction", () => {
  before(() => {
    registerSecret("p@ss/w0rd&p@");
    registerSecret("-----BEGIN KEY-----\nMIIEvQIBADANBg\n");
    registerSecretHeaders({ Authorization: "Bearer ghp_abcdef", "PRIVATE-TOKEN": "glpat-12345", Accept: "text/plain" });
  });

  const CASES = [
    ["GET https://me:pw@host/a?x=1&y=2#frag done", "GET https://***@host/a?x=***&y=***#frag done"],
    ["https://host/a?t0ken", "https://host/a?***"],
    ["https://host/a?x=1&t0ken&empty=", "https://host/a?x=***&***&empty="],
    ["https://host/a?QUJDREVGR0hJSktMTU5PUA==", "https://host/a?***"],
    ["> Authorization: Basic dXNlcjpwdw==\r\n", "> Authorization: Basic ***\r\n"],
    ["is p@ss/w0rd&p@ or p%40ss%2Fw0rd%26p%40.", "is *** or ***."],
    ["key:\r\nMIIEvQIBADANBg\r\n", "key:\r\n***\r\n"],
    ["ghp_abcdef glpat-12345 text/plain", "*** *** text/plain"],
    ["What now? a://b", "What now? a://b"],
  ];

  for (const [text, expected] of CASES) {
    it(`turns ${JSON.stringify(text)} into ${JSON.stringify(expected)}, idempotently`, () =>
      assert.deepEqual([redact(text), redact(expected)], [expected, expected]));
  }

  it("returns the same result for any chunk boundaries", () => {
    const texts = fc.array(fc.constantFrom(...CASES.map(([text]) => text)), { minLength: 1, maxLength: 3 });
    const sizes = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 });
    const property = fc.property(texts, sizes, (parts, lengths) => {
      const text = parts.join(" ");
      const redactor = new OutputRedactor();
      let output = "";
      for (let offset = 0, chunkIndex = 0; offset < text.length; chunkIndex++) {
        output += redactor.write(text.slice(offset, (offset += lengths[chunkIndex % lengths.length])));
      }
      assert.equal(output + redactor.end(), redact(text));
    });
    fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  it("does not buffer a prompt", () => {
    for (const prompt of ["Password:", "Continue? [y/N] ", "Name: "])
      assert.equal(new OutputRedactor().write(prompt), prompt);
  });

  it("covers every field of an error, and the variables that get stored", () => {
    const error = new FitoutError("EFAILED", "ghp_abcdef", { hint: "ghp_abcdef", details: ["ghp_abcdef"] });
    error.output = "ghp_abcdef";
    assert.doesNotMatch(JSON.stringify(error), /ghp_/);
  });
});
