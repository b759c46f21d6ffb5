import assert from "node:assert/strict";
import { FitoutError, formatPath, toFitoutError } from "../../../core/util/errors.ts";
import { redact } from "../../../core/util/redact.ts";
import { formatSuggestion } from "../../../core/util/suggest.ts";
import { decodeText } from "../../../core/util/text.ts";

describe("errors", () => {
  it("formats keys as a property path", () => {
    assert.equal(formatPath(["tasks", 1, "install", 0, "tar.gz"]), 'tasks[1].install[0]["tar.gz"]');
  });

  it("keeps an error's existing fields, and sets the missing ones", () => {
    const error = toFitoutError(new FitoutError("EX", "no", { hint: "own" }), { hint: "other", task: "Linter" });
    assert.deepEqual([error.code, error.hint, error.task], ["EX", "own", "Linter"]);
  });

  it("converts any thrown value to a FitoutError", () => {
    assert.equal(toFitoutError("just text").message, "just text");
    assert.equal(toFitoutError(undefined).code, "EFAILED");
    assert.equal(toFitoutError({ code: "EOWN" }).message, "an error with code EOWN was thrown without a message");
  });

  it("masks every kind of credential in a URL, and nothing else", () => {
    const text =
      "get https://me:p@ss@example.org/a.tgz?token=abc&x=1#part and git+ssh://tok@example.org/r, me@example.org";
    assert.equal(
      redact(text),
      "get https://***@example.org/a.tgz?token=***&x=***#part and git+ssh://***@example.org/r, me@example.org",
    );
    assert.equal(redact("https://example.org/@scope/name"), "https://example.org/@scope/name");
  });

  it("suggests only names within a small edit distance", () => {
    assert.equal(formatSuggestion("sha265", ["url", "sha256"]), 'Did you mean "sha256"?');
    assert.equal(formatSuggestion("URL", ["url", "dir"]), 'Did you mean "url"?');
    assert.equal(formatSuggestion("colour", ["url", "sha256"]), undefined);
    assert.equal(formatSuggestion("tag", ["name", "cwd", "env"]), undefined);
  });

  it("names the line of a byte that is not UTF-8, instead of guessing a code page", () => {
    assert.throws(() => decodeText(Buffer.from("one\ncaf\xe9", "latin1"), "a.sh"), {
      code: "EINVALID",
      place: { file: "a.sh", line: 2 },
    });
  });
});
