import assert from "node:assert/strict";
import { once } from "node:events";
import { setImmediate } from "node:timers/promises";
import { PendingCalls } from "../../../core/util/pending-calls.ts";

/** Rejects with an unrelated error shortly after `signal` aborts, as a socket does. */
async function rejectAfterAbort(signal) {
  await once(signal, "abort");
  await setImmediate();
  throw new Error("connection reset");
}

describe("a service's pending calls", () => {
  it("are cancelled by their own caller, and not by another", async () => {
    const calls = new PendingCalls();
    const [firstController, secondController] = [new AbortController(), new AbortController()];
    const cancelled = [
      calls.run(firstController.signal, rejectAfterAbort),
      calls.run(firstController.signal, rejectAfterAbort),
    ];
    const unaffected = calls.run(
      secondController.signal,
      async (signal) => (await Promise.allSettled(cancelled), signal.aborted),
    );
    firstController.abort();
    for (const call of cancelled) await assert.rejects(call, { code: "ECANCELLED" });
    assert.equal(await unaffected, false);
  });

  it("have all settled when close resolves, and new calls are rejected", async () => {
    const calls = new PendingCalls();
    const open = [undefined, new AbortController().signal].map((signal) =>
      assert.rejects(calls.run(signal, rejectAfterAbort), { code: "ECANCELLED" }),
    );
    assert.equal(calls.count, 2);
    await calls.close();
    assert.equal(calls.count, 0);
    await Promise.all(open);
    await assert.rejects(calls.run(undefined, assert.fail), { code: "ECANCELLED" });
  });
});
