import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Lock } from "../../../../core/storage/lock.ts";
import { snapshotDirectory, createTempDirectory } from "../../../support/files.js";
import { createSteps, createTask } from "./steps.js";

const createLock = (directory) => new Lock(directory);
const waiting = { ancestors: [], onWait: async () => {} };

describe("the lock", () => {
  it("is granted to the sessions of one host in request order, skipping a cancelled request", async () => {
    const lock = createLock(createTempDirectory());
    const order = [];
    const acquisitions = [1, 2, 3, 4].map(async (number) => {
      const signal = number === 2 ? AbortSignal.abort() : undefined;
      const release = await lock.acquire(lock.createToken(), { signal, ancestors: [], onWait: assert.fail });
      order.push(number);
      await sleep(5);
      release();
    });
    await Promise.allSettled(acquisitions);
    assert.deepEqual(order, [1, 3, 4]);
  });

  it("is retained by a live owner without a heartbeat in another PID namespace, but not by a dead owner", async function () {
    if (process.platform !== "linux") this.skip();
    const directory = createTempDirectory();
    const owner = createLock(directory);
    const token = "unique_1_1_elsewhere";
    const unregister = owner.registerSession(token);
    fs.writeFileSync(path.join(directory, token), "");
    const expireHeartbeats = () =>
      fs.readdirSync(directory).forEach((name) => fs.utimesSync(path.join(directory, name), 0, 0));
    expireHeartbeats();
    let hasWaited = false;
    const onWait = async () => {
      hasWaited = true;
      unregister();
      expireHeartbeats();
    };
    const competingLock = createLock(directory);
    (await competingLock.acquire(competingLock.createToken(), { ...waiting, onWait }))();
    assert.deepEqual([hasWaited, fs.readdirSync(directory)], [true, []]);
  });
});

describe("a session", () => {
  const request = { deferLock: true, warn: assert.fail, inform() {}, onWait() {}, onOutput() {}, onRecovered() {} };

  it("that has lost its lock changes nothing more, and leaves the undo to the next command", async () => {
    const { attempt, step, host, home, state } = await createSteps();
    const evict = step(() => fs.rmSync(`${state}/locks`, { recursive: true }));
    const { error } = await attempt([createTask({ write: { "~/a": "1" } }, evict, { write: { "~/b": "1" } })]);
    assert.deepEqual([error.code, Object.keys(snapshotDirectory(home))], ["ELOCKLOST", ["a"]]);
    await host.list();
    assert.deepEqual(snapshotDirectory(home), {});
  });

  it("can stage files before acquiring the lock, isolated from other sessions, but cannot modify the workspace", async () => {
    const { install, host, path: resolvePath } = await createSteps();
    const access = await host.services.state.begin(request);
    const files = access.transaction.createFiles({ resolve: resolvePath });
    const staged = await files.stage("~/tool");
    assert.deepEqual(access.transaction.ledger.list(), []);
    await install([createTask({ write: { "~/a": "1" } })]);
    await assert.rejects(files.place(staged, "~/tool"), /has not acquired the lock/);
    await access.acquireLock();
    assert.deepEqual([fs.existsSync(staged), access.transaction.ledger.list().length], [true, 1]);
    access.end();
    assert.equal(fs.existsSync(staged), false);
  });
});
