// Tests the safeguards against races and power failures that an end-to-end run cannot trigger deterministically.
import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { mock } from "node:test";
import { readEntry } from "../../../../plugins/install/state/disk/entries.ts";
import { listWrittenEntries } from "../../../../plugins/install/state/journal/fingerprints.ts";
import { Journal } from "../../../../plugins/install/state/journal/journal.ts";
import { Staging } from "../../../../plugins/install/state/journal/staging.ts";
import { WorkspaceWriter } from "../../../../plugins/install/state/journal/workspace-writer.ts";
import { undoOperations } from "../../../../plugins/install/state/journal/undo.ts";
import { createLayout } from "../../../../plugins/install/state/layout.ts";
import { Lock } from "../../../../core/storage/lock.ts";
import { inspectClaims } from "../../../../plugins/install/state/receipts/inspect.ts";
import { Ledger } from "../../../../plugins/install/state/receipts/ledger.ts";
import { ReceiptStore } from "../../../../plugins/install/state/receipts/store.ts";
import { createTempDirectory, writeFiles } from "../../../support/files.js";
import { waitFor } from "../../../support/tools.js";

describe("the state's safeguards", () => {
  let root, layout, journal;
  const resolveInRoot = (name) => path.join(root, name);
  const createLock = () => new Lock(layout.locks);
  beforeEach(() => {
    root = createTempDirectory();
    layout = createLayout(resolveInRoot("state"));
    journal = new Journal(path.join(layout.journals, "test.jsonl"), {});
  });
  afterEach(() => mock.reset());

  it("the quick check finds a file missing from a large directory that has changed", () => {
    const names = Array.from({ length: 60 }, (_, index) => `tool/${index}`);
    writeFiles(root, Object.fromEntries(names.slice(1).map((name) => [name, ""])));
    const files = names.map((name) => ({ path: resolveInRoot(name), after: { type: "file" } }));
    const receipt = { time: 0, claims: [{ path: resolveInRoot("tool"), after: { type: "folder" } }, ...files] };
    const ledger = new Ledger(new ReceiptStore(layout));
    assert.deepEqual(inspectClaims(ledger, "tool", receipt, { thorough: false }), [
      { kind: "missing", subject: resolveInRoot("tool/0") },
    ]);
  });

  it("the quick check verifies the size of every file after a reboot", () => {
    const names = Array.from({ length: 200 }, (_, index) => `tool/${index}`);
    writeFiles(root, Object.fromEntries(names.map((name) => [name, name === "tool/1" ? "" : "12"])));
    const files = names.map((name) => ({ path: resolveInRoot(name), after: { type: "file", size: 2 } }));
    const claims = [{ path: resolveInRoot("tool"), after: { type: "folder" } }, ...files];
    const receipt = { time: Date.now() + 1000, epoch: "an earlier boot", claims };
    assert.deepEqual(inspectClaims(new Ledger(new ReceiptStore(layout)), "tool", receipt, { thorough: false }), [
      { kind: "modified", subject: resolveInRoot("tool/1"), detail: "is cut short" },
    ]);
  });

  it("a journal is read up to the NUL bytes that a power failure left in it", () => {
    journal.append({ op: "mkdir", path: resolveInRoot("made") });
    fs.appendFileSync(journal.file, '{"op":"mk\0\0\0\0dir"}\n');
    assert.deepEqual(Journal.read(journal.file).pending, journal.pending);
  });

  it("the lock backs off if a competitor appears between the check and the acquisition", async () => {
    const lock = createLock();
    const competingLock = path.join(layout.locks, lock.createToken());
    const write = fs.writeFileSync;
    mock.method(fs, "writeFileSync").mock.mockImplementationOnce((...args) => {
      write(competingLock, "");
      write(...args);
    });
    const release = await lock.acquire(lock.createToken(), {
      ancestors: [],
      onWait: async () => fs.rmSync(competingLock),
    });
    release();
    assert.equal(fs.existsSync(competingLock), false, "both held the lock");
  });

  it("the lock's heartbeat shows another container that its holder is alive", async () => {
    mock.timers.enable({ apis: ["setInterval"] });
    const lock = createLock();
    const token = "unique_1_1_elsewhere";
    const release = await lock.acquire(token, { ancestors: [] });
    fs.utimesSync(path.join(layout.locks, token), 0, 0);
    assert.equal(lock.isHeldBy(token), false);
    mock.timers.tick(5000);
    await waitFor(() => lock.isHeldBy(token));
    release();
  });

  it("an undo skips earlier changes below a path that it could not restore", async () => {
    writeFiles(root, { "tool/file": "new", backup: "", other: "" });
    journal.append({
      op: "change",
      path: resolveInRoot("other"),
      wrote: listWrittenEntries(readEntry(resolveInRoot("other"))),
    });
    journal.append({ op: "change", path: resolveInRoot("tool/file") });
    journal.append({ op: "chmod", path: resolveInRoot("tool"), mode: 0o700 });
    mock.method(fs, "chmodSync", () => assert.fail("refused"));
    const { left } = await undoOperations(journal, 0, { layout });
    assert.equal(left.length, 1);
    assert.deepEqual([fs.existsSync(resolveInRoot("tool/file")), fs.existsSync(resolveInRoot("other"))], [true, false]);
    assert.deepEqual(
      journal.pending.map(({ operation }) => operation.path),
      [resolveInRoot("tool/file"), resolveInRoot("tool")],
    );
  });

  it("the journal is flushed before a user's file is displaced", () => {
    writeFiles(root, { file: "mine", staged: "new" });
    const flushes = [];
    mock.method(journal, "flush", () =>
      flushes.push([journal.pending.at(-1)?.operation.path, fs.readFileSync(resolveInRoot("file"), "utf8")]),
    );
    new WorkspaceWriter(journal, new Staging(layout, journal, "test")).applyMoves([
      { staged: resolveInRoot("staged"), target: resolveInRoot("file") },
    ]);
    assert.deepEqual(flushes.at(-1), [resolveInRoot("file"), "mine"]);
    assert.equal(fs.readFileSync(resolveInRoot("file"), "utf8"), "new");
  });
});
