// Every token that a user writes, at any time, must survive in place or at a reported path. See docs/guarantees.md.
import assert from "node:assert/strict";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { createHost, defineManager } from "fitout";
import { cleanUp } from "../../../support/clean-up.js";
import { createWorkspace, startProcess } from "../../../support/workspace.js";
import { createInterceptor } from "./busy-user/interceptor.js";
import { createRandom } from "./busy-user/random.js";
import { createScenario } from "./busy-user/scenarios.js";
import { createManagers, runSession } from "./busy-user/sessions.js";
import { createUser, clearDirectory, walkTree, readTokens } from "./busy-user/user.js";

/** Returns the seeds that `FITOUT_TEST_SEEDS` lists, such as `1-500,731`, or else `defaultSeeds`. */
function parseSeeds(defaultSeeds) {
  return (process.env.FITOUT_TEST_SEEDS ?? defaultSeeds).split(",").flatMap((range) => {
    const [first, last = first] = range.split("-").map(Number);
    return Array.from({ length: last - first + 1 }, (_, index) => first + index);
  });
}

async function createTestEnvironment(scenarioName) {
  // All cases share the host and the hooks. Each case supplies its own random generator.
  let random;
  const interceptor = createInterceptor({ chance: (probability) => random.chance(probability) });
  const { env, project, home, state } = createWorkspace();
  const host = await createHost({ env, cwd: project, plugins: createManagers(home, interceptor).map(defineManager) });
  cleanUp(() => host.close());
  const scenario = createScenario(scenarioName, project);
  scenario.setUp();
  const totals = { sessions: 0, failed: 0, killed: 0, tokens: 0, backedUp: 0 };
  let tokens, messages, performUserAction;

  /** A simulated kill suppresses all later disk writes and messages. Only the locks are released. */
  async function runWithFaults(session, { ending, after, busy = true } = {}) {
    const cancel = new AbortController();
    let isDead = false;
    interceptor.userAction = busy ? performUserAction : undefined;
    interceptor.onChange = ([file]) => {
      if (String(file).startsWith(`${state}/locks`) || String(file).includes("/fitout-edit-locks-")) return;
      if (after-- === 0 && ending === "cancel") cancel.abort();
      isDead ||= ending === "kill" && after < 0;
      if (isDead) throw new Error("killed");
    };
    const assertDataKept = scenario.guardData(host, session);
    const restore = interceptor.install();
    const onMessage = (text) => isDead || messages.push(text);
    const error = await runSession(host, session, { onMessage, signal: cancel.signal, interceptor }).finally(restore);
    interceptor.userAction = undefined;
    assertDataKept();
    totals.sessions++;
    if (error) totals[isDead ? "killed" : "failed"]++;
    const cause = error?.cause ?? error;
    if (cause instanceof TypeError || cause instanceof RangeError) throw cause;
    return isDead ? undefined : error;
  }

  async function runUntilSuccess(session) {
    let error = await runWithFaults(session, { busy: false });
    // A key or block cannot be reverted in a file that the user has made unparsable. `--force` skips it.
    if (error?.details?.every((line) => /cannot edit .*(not valid|has no matching marker)/.test(line)))
      error = await runWithFaults({ ...session, options: { force: true } }, { busy: false });
    if (error) assert.fail([error.message, ...(error.details ?? [])].join("\n"));
  }

  function assertTokensSurvive(checkpoint) {
    const reportedPaths = messages.flatMap((text) => text.match(/\/\S+\/(kept|originals)\/[^\s,;]+/g) ?? []);
    const isReported = ({ file }) => reportedPaths.some((reportedPath) => `${file}/`.startsWith(`${reportedPath}/`));
    const inHome = new Set(walkTree(home).flatMap(readTokens));
    const elsewhere = new Set(walkTree(state).filter(isReported).flatMap(readTokens));
    const lost = tokens.filter((token) => !inHome.has(token) && !elsewhere.has(token));
    const findUnreportedFiles = () => walkTree(state).filter((entry) => readTokens(entry).includes(lost[0]));
    if (lost.length > 0)
      assert.fail(
        `${lost} lost ${checkpoint}. Unreported copies: ${JSON.stringify(findUnreportedFiles())}\n${messages.join("\n")}`,
      );
    return tokens.filter((token) => !inHome.has(token)).length;
  }

  const environment = {
    env,
    project,
    totals,
    scenario,
    recordOutput: ({ token, text }) => (token ? tokens.push(token) : text && messages.push(text)),
    runUserActions: () => random.createList(0, 3, performUserAction),
    begin(seed) {
      fs.mkdirSync(state, { recursive: true });
      for (const directory of [home, state]) clearDirectory(directory);
      [random, tokens, messages] = [createRandom(seed), [], []];
      performUserAction = createUser(home, random, (token) => tokens.push(token), {
        createActions: scenario.createActions,
      });
      random.createList(0, 8, performUserAction);
      return random;
    },
    async runRandomSession(session = scenario.createSession(random)) {
      const ending = random.pick(["kill", "kill", "cancel", undefined, undefined, undefined]);
      await runWithFaults(session, { ending, after: random.nextInteger(session.verb === "recover" ? 12 : 50) });
      environment.runUserActions();
    },
    /** Once the user stops writing, recovery and every uninstall must succeed. */
    async finish() {
      await environment.runRandomSession({ verb: "recover" });
      await runUntilSuccess({ verb: "recover" });
      assertTokensSurvive("after recovery");
      for (const name of ["first", "second"]) await runUntilSuccess({ verb: "uninstall", name });
      totals.backedUp += assertTokensSurvive("after the uninstalls");
      totals.tokens += tokens.length;
      const remaining = walkTree(state).filter(({ file }) =>
        /\/state\/(work|journals|receipts|originals|locks)\//.test(file),
      );
      assert.deepEqual(remaining, []);
    },
  };
  return environment;
}

async function forEachSeed(test, scenarioName, seeds, runCase) {
  test.timeout(60_000 + seeds.length * 10_000);
  const environment = await createTestEnvironment(scenarioName);
  const failures = [];
  for (const seed of seeds) {
    await runCase(environment, environment.begin(seed), seed).catch((error) => failures.push({ seed, error }));
  }
  console.log(`      ${seeds.length} cases, ${failures.length} failed: ${JSON.stringify(environment.totals)}`);
  if (failures[0])
    assert.fail(
      failures
        .slice(0, 10)
        .map(({ seed, error }) => `seed ${seed}: ${error.stack}`)
        .join("\n"),
    );
  return environment.totals;
}

const DEFAULT_SEEDS = {
  // Seed 7822: a rollback rescues a file from below a path that the same task had backed up.
  // Seed 8231: the user creates a path just before a release restores its original.
  "file operations": { simulatedSeeds: "1-150,7822,8231", killSeeds: "1-10" },
  "built-in managers": { simulatedSeeds: "1-20", killSeeds: "1-5" },
};

for (const [scenarioName, { simulatedSeeds, killSeeds }] of Object.entries(DEFAULT_SEEDS)) {
  describe(`concurrent user edits are never lost, with ${scenarioName}`, () => {
    it("through installs, failures, cancellations, simulated kills, recoveries and uninstalls", async function () {
      const seeds = parseSeeds(simulatedSeeds);
      const totals = await forEachSeed(this, scenarioName, seeds, async (environment, random) => {
        for (
          let remaining = 2 + environment.scenario.extraSessionCount + random.nextInteger(3);
          remaining > 0;
          remaining--
        )
          await environment.runRandomSession();
        await environment.finish();
      });
      if (seeds.length > 20) for (const [name, total] of Object.entries(totals)) assert.ok(total > 0, `none ${name}`);
    });

    it("through real SIGKILLs", async function () {
      const script = path.join(import.meta.dirname, "fixtures/until-killed.js");
      await forEachSeed(this, scenarioName, parseSeeds(killSeeds), async (environment, random, seed) => {
        await environment.runRandomSession();
        // One kill in four is sent by the parent process, and so can interrupt a system call.
        const changes = random.chance(0.25) ? Infinity : 1 + random.nextInteger(120);
        const { child, finished } = startProcess(process.execPath, [script, seed, changes, scenarioName], {
          env: environment.env,
          cwd: environment.project,
        });
        if (changes === Infinity) {
          await Promise.race([once(child.stdout, "data"), finished]);
          await sleep(random.nextInteger(60));
          child.kill("SIGKILL");
        }
        const { signal, stdout, stderr } = await finished;
        assert.equal(signal, "SIGKILL", stderr);
        for (const line of stdout.split("\n").slice(0, -1)) environment.recordOutput(JSON.parse(line));
        environment.runUserActions();
        await environment.finish();
      });
    });
  });
}
