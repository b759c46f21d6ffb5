import assert from "node:assert/strict";
import fs from "node:fs";
import fc from "fast-check";
import { createEngine } from "../../../support/engine.js";
import { snapshotDirectory } from "../../../support/files.js";

describe("AND/OR trees", () => {
  it("rolls back a failed branch before the next one starts", async () => {
    const { install, read, exists } = await createEngine({ files: { config: "mine" } });
    const first = [{ write: { config: "theirs", "deep/new": "x" } }, { fail: "EX" }];
    const { ofType } = await install([{ install: { install: first, bash: "cat config > seen; ls > listed" } }]);
    assert.equal(read("seen"), "mine");
    assert.doesNotMatch(read("listed"), /deep/);
    assert.equal(exists("deep"), false);
    assert.deepEqual(
      ofType("fallback").map(({ from, to, failed }) => [from, to, failed]),
      [["install", "bash", true]],
    );
  });

  it("lists the error of every branch when none succeeds", async () => {
    const { attempt } = await createEngine();
    const { error } = await attempt([
      { name: "tool", install: { absent: "x", fail: "EONE", bash: "echo why; exit 3" } },
    ]);
    assert.deepEqual([error.code, error.task], ["ENOBRANCH", "tool"]);
    assert.deepEqual(
      error.errors.map(({ code }) => code),
      ["ENOTAVAILABLE", "EONE", "EEXIT"],
    );
    assert.equal(error.errors[2].output, "why");
    assert.equal(error.errors[1].place.path, "tasks[0].install.fail");
  });

  for (const code of ["ELOCKED", "ECANCELLED"]) {
    it(`does not select the next branch after ${code}`, async () => {
      const { attempt, exists } = await createEngine();
      const { error } = await attempt([
        { install: { install: [{ write: { a: "" } }, { fail: code }], write: { b: "" } } },
      ]);
      assert.deepEqual([error.code, exists("a"), exists("b")], [code, false, false]);
    });
  }

  it("skips a branch that lacks a tool when a later branch is fully available", async () => {
    const { install, exists } = await createEngine();
    await install([{ install: { install: [{ bash: "touch started" }, { absent: "x" }], write: { other: "" } } }]);
    assert.deepEqual([exists("started"), exists("other")], [false, true]);
  });

  it("lets one step install the tool that the next needs", async () => {
    const toolDependentManager = {
      name: "late",
      isAvailable: (context) => fs.existsSync(context.resolve("tool")),
      execute: (file, { files }) => files.write(file, ""),
    };
    const { install, plan, exists } = await createEngine({ managers: [toolDependentManager] });
    const tasks = [{ install: [{ write: { tool: "" } }, { late: "result" }] }];
    assert.equal((await plan(tasks)).tasks[0].status, "blocked");
    await install(tasks);
    assert.ok(exists("result"));
  });

  it("reports all missing tools at once", async () => {
    const { attempt } = await createEngine();
    const { error } = await attempt([
      { name: "one", install: { absent: "a" } },
      { install: { bash: "true" } },
      { name: "three", install: { absent: "c" } },
    ]);
    assert.equal(error.code, "ENOTAVAILABLE");
    assert.deepEqual(error.details, ["three cannot run either: absent is not available on this machine"]);
  });

  it("reports the irreversible steps of a failed branch", async () => {
    const { install } = await createEngine();
    const { messages } = await install([{ install: { install: [{ bash: "touch a" }, { fail: "EX" }], write: {} } }]);
    assert.match(messages, /bash: touch a cannot be undone, and stays/);
  });

  it("treats an unknown manager as unavailable, with a suggestion", async () => {
    const { install, exists } = await createEngine();
    const { messages } = await install([{ install: { bsah: "touch no", write: { yes: "" } } }]);
    assert.match(messages, /unknown manager "bsah".*Did you mean "bash"/);
    assert.ok(exists("yes"));
  });

  it("matches a reference model on random trees", async () => {
    const calls = [];
    const createManager = (name, available, succeeds) => ({
      name,
      isAvailable: () => available,
      async execute(number, { files }) {
        calls.push(number);
        await files.write(`~/out/${number}`, "");
        await files.write("~/out/last", String(number));
        if (!succeeds) throw new Error("no");
      },
    });
    const kinds = {
      good: [true, true],
      good2: [true, true],
      bad: [true, false],
      bad2: [true, false],
      off: [false, true],
    };
    const engine = await createEngine({
      managers: Object.entries(kinds).map(([name, behavior]) => createManager(name, ...behavior)),
    });

    const { tree } = fc.letrec((tie) => ({
      tree: fc.oneof({ maxDepth: 4 }, tie("or"), fc.array(tie("tree"), { minLength: 1, maxLength: 3 })),
      branch: fc.oneof(
        { maxDepth: 4 },
        fc.tuple(fc.constantFrom(...Object.keys(kinds)), fc.array(fc.nat(999), { minLength: 1, maxLength: 2 })),
        fc.tuple(fc.constant("install"), tie("tree")),
      ),
      or: fc.array(tie("branch"), { minLength: 1, maxLength: 4 }).map(Object.fromEntries),
    }));

    /** Returns the numbers of the steps that are not rolled back, or null if the tree fails. */
    function evaluateModel(node) {
      if (Array.isArray(node))
        return node
          .map(evaluateModel)
          .reduce((accumulated, numbers) => accumulated && numbers && [...accumulated, ...numbers], []);
      const results = Object.entries(node).map(([name, value]) =>
        name === "install" ? evaluateModel(value) : name.startsWith("good") ? value : null,
      );
      return results.find(Boolean) ?? null;
    }

    const counts = { failed: 0, fellBack: 0 };
    const property = fc.asyncProperty(tree, async (install) => {
      calls.length = 0;
      const expected = evaluateModel(install);
      const { error } = await engine.attempt([{ install }]);
      assert.equal(error === undefined, expected !== null);
      const files = Object.keys(snapshotDirectory(engine.home)).filter((name) => /\d/.test(name));
      assert.deepEqual(files, [...new Set((expected ?? []).map((number) => `out/${number}`))].sort());
      if (expected) {
        assert.equal(engine.read("~/out/last"), String(expected.at(-1)));
        await engine.host.uninstall("demo");
      }
      assert.deepEqual(snapshotDirectory(engine.home), {});
      if (!expected) counts.failed++;
      else if (calls.length > expected.length) counts.fellBack++;
    });
    await fc.assert(property, { seed: 20_261, numRuns: 200 });
    assert.ok(counts.failed > 10 && counts.fellBack > 10, JSON.stringify(counts));
  });
});
