// The test scenarios: only `context.files` operations, or those operations mixed with the built-in managers.
import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import { writeFiles } from "../../../../support/files.js";
import { createRandomSession, createRandomSteps } from "./sessions.js";
import { NAMES, toRawPath, TOKEN_LENGTH } from "./user.js";

const DATABASES = ["database-1", "database-2"];
/** The values that installers write, and that the user may replace. */
const VALUES = ["alpha", "omega"];
const GIT_OPTIONS = ["-c", "user.name=Test", "-c", "user.email=test@example.org"];
const GIT_ENV = { PATH: process.env.PATH };

/** Creates a repository with commits tagged v1 and v2, whose file names collide with those of the user and steps. */
function createRemote(directory) {
  const runGit = (...args) => execFileSync("git", [...GIT_OPTIONS, ...args], { cwd: directory, env: GIT_ENV });
  fs.mkdirSync(directory);
  runGit("init", "--quiet", "--initial-branch=main");
  for (const version of ["v1", "v2"]) {
    writeFiles(directory, { a: version.padEnd(TOKEN_LENGTH), "b/a": "same".padEnd(TOKEN_LENGTH), ".gitignore": "c\n" });
    runGit("add", ".");
    runGit("commit", "--quiet", "--message", version);
    runGit("tag", version);
  }
}

function createTask(random, project) {
  const pickTarget = () => `~/${random.createList(1, random.pick([1, 1, 2]), () => random.pick(NAMES)).join("/")}`;
  const pickValue = () => random.pick(VALUES);
  const pickExit = () => (random.chance(0.15) ? "; exit 1" : "");
  const kinds = {
    block: () => ({ target: pickTarget(), content: pickValue(), name: random.pick([undefined, "shared"]) }),
    json: () => ({
      target: pickTarget(),
      set: { [random.pick(NAMES)]: random.pick([pickValue(), [pickValue()], { a: pickValue() }]) },
    }),
    file: () => ({ target: pickTarget(), content: random.pick(["alpha\n", '{ "a": "omega" }\n', "[user]\n"]) }),
    absent: pickTarget,
    bash() {
      if (random.chance(0.5)) {
        const database = `${project}/${random.pick(DATABASES)}`;
        return { code: `mkdir -p ${database}${pickExit()}`, undo: `rm -rf ${database}` };
      }
      const target = pickTarget();
      const code = `test -d ${target} || { mkdir -p $(dirname ${target}); echo ${pickValue()} >> ${target}; }`;
      return { code: code + pickExit(), writes: target };
    },
  };
  // git reads the file that `git-config` edits, so a task has only one of the two.
  const env = random.chance(0.3) ? { GIT_CONFIG_GLOBAL: pickTarget().replace("~", `${project}/../home`) } : undefined;
  if (env) kinds["git-config"] = () => ({ [`user.${random.pick(NAMES)}`]: random.pick([pickValue(), [pickValue()]]) });
  else
    kinds.git = () => ({ url: `${project}/remote`, target: pickTarget(), ref: random.pick([undefined, "v1", "v2"]) });

  const names = [...Object.keys(kinds), Object.keys(kinds).at(-1), "operation"];
  const createStep = (name) => (name === "operation" ? createRandomSteps(random)[0] : { [name]: kinds[name]() });
  return { env, install: random.createList(1, 3, () => createStep(random.pick(names))) };
}

/** Returns user actions that edit JSON, git settings, blocks and clones. `writeToken` supplies a new token. */
function createActions(writeToken, random) {
  const createFile = (file, formatText) =>
    file && writeToken((token) => fs.writeFileSync(toRawPath(file), formatText(token)));
  function replaceInFile(files, pattern, formatText) {
    const readText = (file) => fs.readFileSync(toRawPath(file), "latin1");
    const file = random.pick(files.filter((candidate) => pattern.test(readText(candidate))));
    if (file)
      writeToken((token) =>
        fs.writeFileSync(toRawPath(file), readText(file).replace(pattern, formatText(token)), "latin1"),
      );
  }
  function modifyClone({ clones }) {
    const clone = random.pick(clones.filter((directory) => !directory.includes("\xe9")));
    const options = { cwd: clone, env: { ...GIT_ENV, GIT_DIR: ".git" } };
    if (!clone || spawnSync("git", ["rev-parse", "--verify", "HEAD^{commit}"], options).status !== 0) return;
    const args = random.pick([["tag"], ["commit", "--allow-empty", "--message"], ["config", "--add", "user.word"]]);
    writeToken((token) => execFileSync("git", [...GIT_OPTIONS, ...args, token], { ...options, stdio: "pipe" }));
  }
  return {
    createJson: ({ free }) => createFile(free, (token) => `{ "${random.pick(NAMES)}": "${token}" }\n`),
    createNestedJson: ({ free }) => createFile(free, (token) => `{ "a": { "${random.pick(NAMES)}": "${token}" } }\n`),
    createGitConfig: ({ free }) => createFile(free, (token) => `[user]\n\t${random.pick(NAMES)} = ${token}\n`),
    addJsonKey: ({ files }) => replaceInFile(files, /^\{/, (token) => `{ "${token}": 1,`),
    replaceFirstValue: ({ files }) => replaceInFile(files, /alpha/, (token) => token),
    replaceSecondValue: ({ files }) => replaceInFile(files, /omega/, (token) => token),
    modifyClone,
    modifyCloneAgain: modifyClone,
  };
}

/**
 * Adds a row to each database whose `undo` must not run in `session`, because another installation owns it or the
 * session does not remove it. Returns a function that asserts that the rows still exist.
 */
function guardDatabases(host, { verb, name, options }, project) {
  const removes = verb === "uninstall" || options?.prune;
  const owners = host.services.state
    .peek()
    .all()
    .filter(({ header }) => !removes || header.name !== name);
  const changes = JSON.stringify(
    owners.flatMap(({ receipts }) => [...receipts.values()].map((receipt) => receipt.changes)),
  );
  const rows = DATABASES.filter(
    (database) => changes.includes(database) && fs.existsSync(`${project}/${database}`),
  ).map((database) => `${project}/${database}/row`);
  for (const row of rows) fs.writeFileSync(row, "");
  return () => {
    for (const row of rows) assert.ok(fs.existsSync(row), `an undo script deleted ${row} during ${verb} ${name}`);
  };
}

export function createScenario(name, project) {
  if (name === "file operations")
    return { extraSessionCount: 0, setUp() {}, createSession: createRandomSession, guardData: () => () => {} };
  // Each case has its own generator, and so its own history.
  const tasksByGenerator = new WeakMap();
  /** Repeats earlier tasks, unchanged or with other values, to make repairs, upgrades and shared claims frequent. */
  function pickTask(random) {
    const tasks = tasksByGenerator.get(random) ?? [];
    const earlier = random.chance(0.5) && random.pick(tasks);
    const text = JSON.stringify(earlier || createTask(random, project));
    const changed = text.replace(/alpha|omega|"v[12]"/g, (value) =>
      random.pick(VALUES.includes(value) ? VALUES : ['"v1"', '"v2"']),
    );
    tasksByGenerator.set(random, [...tasks, JSON.parse(text)]);
    return JSON.parse(random.chance(0.5) ? text : changed);
  }
  return {
    extraSessionCount: 2,
    setUp: () => createRemote(`${project}/remote`),
    createSession: (random) => createRandomSession(random, pickTask),
    createActions,
    guardData: (host, session) => guardDatabases(host, session, project),
  };
}
