import assert from "node:assert/strict";
import fc from "fast-check";
import {
  formatErrorLines,
  collapseCarriageReturns,
  toSingleLine,
  stripControlCharacters,
} from "../../../core/util/terminal-text.ts";

describe("terminal text", () => {
  it("contains no control characters for any input", () => {
    const unit = fc.constantFrom(..."\x1b[]P\\\x07\x9b\r\n\t\b\u202e0;mé");
    const isHarmless = (text) =>
      !/[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]/.test(stripControlCharacters(text) + collapseCarriageReturns(text)) &&
      !/[\n\t]/.test(toSingleLine(text));
    fc.assert(fc.property(fc.string({ unit, maxLength: 30 }), isHarmless), { seed: 1, numRuns: 2000 });
  });

  it("preserves the text around color and link sequences, and non-Latin text", () => {
    assert.equal(
      stripControlCharacters("\x1b[1;31mrød\x1b[0m\t\x1b]8;;http://example.org\x1b\\界👩‍💻\x1b]8;;\x07\n"),
      "rød\t界👩‍💻\n",
    );
  });

  it("keeps the last segment of a line with carriage returns", () => {
    assert.equal(collapseCarriageReturns("10%\r100%\r\x1b[0m\r"), "100%");
  });

  it("formats an error's message, location, details and hint, with nested branch errors", () => {
    const error = {
      code: "ENOBRANCH",
      message: "no branch succeeded",
      task: "Linter",
      place: { file: "/project/fitout.json", line: 9, path: "tasks[1].install" },
      hint: "Try again.",
      output: "oops\r\n",
      errors: [{ code: "EEXIT", message: "bash failed", task: "Linter", details: ["exit code 3"], output: "oops\r\n" }],
    };
    assert.deepEqual(formatErrorLines(error, { cwd: "/project" }), [
      "Linter: no branch succeeded (ENOBRANCH)",
      "  fitout.json:9  tasks[1].install",
      "  • bash failed (EEXIT)",
      "    exit code 3",
      "    │ oops",
      "  Try again.",
    ]);
  });
});
