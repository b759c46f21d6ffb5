import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { sha256 } from "../../support/fetching.js";
import { createAptRepository, buildDeb, debTools } from "../../support/packages.js";
import { startHttpServer } from "../../support/server.js";
import { createSystem, requireSystem } from "../../support/system.js";
import {
  isDaemonAlive,
  createDaemonScript,
  interruptTransaction,
  createSystemWorkspace,
  slowScript,
  spyOnCommands,
} from "../../support/system-packages.js";
import { waitFor } from "../../support/tools.js";

const withConfig = (version) => ({
  name: "configured",
  version,
  files: { "DEBIAN/conffiles": "/etc/configured\n", "etc/configured": version },
});

const PACKAGES = [
  { name: "alpha" },
  { name: "alpha", version: "2.0" },
  { name: "beta", depends: "gamma" },
  { name: "gamma" },
  { name: "provider", provides: "virtual, gamma (= 1.0)" },
  { name: "broken", depends: "gamma", script: "echo the script broke; exit 1" },
  { name: "needy", depends: "nowhere" },
  { name: "slow", script: slowScript },
  { name: "service", script: createDaemonScript("service") },
  { name: "asking", script: "echo $DEBIAN_FRONTEND $NEEDRESTART_MODE > /run/frontend; read answer; true" },
  withConfig("1.0"),
  withConfig("2.0"),
];

describe("apt", () => {
  let apt, system;
  before(function () {
    requireSystem(this, ...debTools, "python3", "sudo");
    apt = createAptRepository(PACKAGES, "run");
  });
  beforeEach(async () => {
    system = await createSystem({ apt, bare: true });
  });

  const listInstalledPackages = () =>
    system
      .sh("dpkg-query -W -f '${Package}=${Version} ${db:Status-Status}\\n'")
      .replaceAll(" installed", "")
      .split("\n")
      .filter(Boolean);
  const listSubcommands = (calls) => calls().map((call) => call.split(" ")[1]);

  async function holdLock(file) {
    const code =
      "import fcntl, sys; f = open(sys.argv[1], 'w'); fcntl.lockf(f, fcntl.LOCK_EX); print('held', flush=True); sys.stdin.read()";
    const holder = system.start(["python3", "-c", code, file], { stdio: "pipe" });
    await waitFor(() => holder.output.stdout);
    return holder.child;
  }

  it("upgrades an installed package to the specified release, and never downgrades it", async () => {
    const sources = Object.entries({ stable: "1.0", backports: "2.0" }).map(([suite, version]) => {
      const { url } = createAptRepository([{ name: "alpha", version }]);
      const directory = url.replace(/^file:/, "");
      const index = fs.readFileSync(path.join(directory, "Packages"));
      const fields = `Suite: ${suite}\nDate: Thu, 01 Jan 2015 00:00:00 UTC\nSHA256:\n ${sha256(index)} ${index.length} Packages\n`;
      fs.writeFileSync(path.join(directory, "Release"), fields);
      return `deb [trusted=yes] ${url} ./\n`;
    });
    system.write({ "/etc/apt/sources.list": sources.join("") });
    for (const [spec, expected] of [
      ["alpha/stable", "alpha=1.0"],
      ["alpha/backports", "alpha=2.0"],
      ["alpha/stable", "alpha=2.0"],
    ]) {
      const workspace = system.workspace({ "fitout.json": { tasks: [{ install: { apt: spec } }] } });
      const { status, stderr } = await workspace.fitout("install");
      assert.deepEqual([status, listInstalledPackages()], [0, [expected]], stderr);
    }
  });

  it("leaves a package's daemon running when the task is undone", async () => {
    const steps = [{ apt: "service" }, { bash: `${createDaemonScript("own")}; exit 1` }];
    assert.equal((await createSystemWorkspace(system, [steps]).begin().finished).error.code, "EEXIT");
    assert.deepEqual([await isDaemonAlive(system, "service"), await isDaemonAlive(system, "own")], [true, false]);
  });

  it("leaves a package's daemon running on undo when a script called apt", async () => {
    system.sh("apt-get update");
    const steps = [{ bash: "apt-get install -y service" }, { bash: `${createDaemonScript("own")}; exit 1` }];
    assert.equal((await createSystemWorkspace(system, [steps]).begin().finished).error.code, "EEXIT");
    assert.deepEqual([await isDaemonAlive(system, "service"), await isDaemonAlive(system, "own")], [true, false]);
  });

  it("installs a list in one command, skips installed packages, and spawns nothing on a second run", async () => {
    system.sh("apt-get update; apt-get install -y alpha=1.0");
    const calls = spyOnCommands(system, "apt-get", "apt-cache", "dpkg-query");
    const workspace = createSystemWorkspace(system, [{ ubuntu: ["alpha beta", "gamma"] }]);
    await workspace.install();
    assert.match(calls().join("\n"), /^apt-get install .* -- beta gamma$/);
    assert.deepEqual((await workspace.install()).statuses, ["unchanged"]);
    assert.deepEqual(calls(), []);
    assert.deepEqual(listInstalledPackages(), ["alpha=1.0", "beta=1.0", "gamma=1.0"]);
  });

  it("refreshes empty lists once, and again only for a new source", async () => {
    const extraTasks = createAptRepository([{ name: "extra" }]);
    const calls = spyOnCommands(system, "apt-get");
    const addSource = `echo 'deb [trusted=yes] ${extraTasks.url} ./' > /etc/apt/sources.list.d/more.list`;
    await createSystemWorkspace(system, [
      { apt: "alpha" },
      { apt: "extra", bash: addSource },
      { debian: "extra" },
    ]).install();
    assert.deepEqual(listSubcommands(calls), ["update", "install", "install", "update", "install"]);
    assert.deepEqual(listInstalledPackages(), ["alpha=2.0", "extra=1.0"]);
  });

  it("takes the version from a source that an earlier step added", async () => {
    system.sh("apt-get update");
    const newer = createAptRepository([{ name: "gamma", version: "3.0" }]);
    const bash = `echo 'deb [trusted=yes] ${newer.url} ./' > /etc/apt/sources.list.d/newer.list`;
    await createSystemWorkspace(system, [[{ bash }, { apt: "gamma" }]]).install();
    assert.deepEqual(listInstalledPackages(), ["gamma=3.0"]);
  });

  it("prefetches packages once, while an earlier task runs", async () => {
    const files = ["Packages", "beta_1.0.deb", "gamma_1.0.deb"];
    const server = await startHttpServer(
      Object.fromEntries(files.map((name) => [`/./${name}`, fs.readFileSync(`${apt.folder}/${name}`)])),
    );
    system.write({ "/etc/apt/sources.list": `deb [trusted=yes] ${server.url} ./\n` });
    for (const name of files) server.routes[`/${name}`] = server.routes[`/./${name}`];
    await system.start(["apt-get", "update", "-o", "Acquire::http::Proxy=DIRECT"]).finished;
    const countDebRequests = () => server.requests.filter(({ url }) => url.endsWith(".deb")).length;
    const running = createSystemWorkspace(system, [
      { bash: "until [ -e /run/go ]; do sleep 0.05; done" },
      { apt: "beta" },
    ]).begin();
    await waitFor(() => countDebRequests() === 2).finally(() => system.write({ "/run/go": "" }));
    assert.equal((await running.finished).status, 0);
    assert.deepEqual([listInstalledPackages(), countDebRequests()], [["beta=1.0", "gamma=1.0"], 2]);
  });

  it("refreshes lists that refer to a deleted file, even if another source is broken", async () => {
    const movedSource = createAptRepository([{ name: "moving" }]);
    system.write({ "/etc/apt/sources.list": `deb [trusted=yes] ${movedSource.url} ./\n` });
    system.sh(
      "apt-get update; for list in /var/lib/apt/lists/*Packages; do cp --remove-destination $(realpath $list) $list.copy; mv $list.copy $list; done; echo 'deb file:///nowhere ./' >> /etc/apt/sources.list",
    );
    fs.rmSync(path.join(movedSource.folder, "moving_1.0.deb"));
    movedSource.add([{ name: "moving", version: "1.1" }]);
    await createSystemWorkspace(system, [{ apt: "moving" }]).install();
    assert.deepEqual(listInstalledPackages(), ["moving=1.1"]);
  });

  it("reports the failing package, and installs no package of its list", async () => {
    for (const [name, reason] of [
      ["nonesuch", "Unable to locate"],
      ["alpha=9", "was not found"],
      ["needy", "nowhere"],
      ["gam.a", "Unable to locate"],
    ]) {
      const { status, error } = await createSystemWorkspace(system, [{ apt: ["beta", name] }]).begin().finished;
      assert.equal(status, 1);
      assert.match(error.message, new RegExp(`could not install ${name}: .*${reason}`));
    }
    assert.deepEqual(listInstalledPackages(), []);
  });

  it("removes a package whose script fails, so that apt works for the next branch", async () => {
    const { events, output } = await createSystemWorkspace(system, [
      { apt: ["alpha", "broken"], debian: "beta" },
    ]).install();
    assert.match(output, /the script broke/);
    assert.match(events.find(({ type }) => type === "fallback").reason, /could not install broken:/);
    assert.deepEqual(listInstalledPackages(), ["alpha=2.0", "beta=1.0", "gamma=1.0"]);
  });

  it("succeeds despite a package that was already broken", async () => {
    system.sh("apt-get update; apt-get install -y broken || true");
    const { messages } = await createSystemWorkspace(system, [{ apt: "alpha" }]).install();
    assert.match(messages.join(), /installed alpha, but also reported: .*broken/);
    assert.deepEqual(listInstalledPackages(), ["alpha=2.0", "broken=1.0 half-configured", "gamma=1.0"]);
  });

  it("completes a run of dpkg that was killed", async () => {
    const killer = buildDeb({ name: "killer", script: "[ -e /run/once ] || { touch /run/once; kill -9 $PPID; }" });
    system.sh(`apt-get update; dpkg -i ${killer} || true`);
    const { messages } = await createSystemWorkspace(system, [{ apt: "alpha" }]).install();
    assert.match(messages.join(), /interrupted run/);
    assert.deepEqual(listInstalledPackages(), ["alpha=2.0", "killer=1.0"]);
  });

  it("does not treat an unpacked or removed package as installed", async () => {
    system.sh(
      `apt-get update; apt-get install -y configured; dpkg -r configured; dpkg --unpack ${apt.folder}/gamma_1.0.deb`,
    );
    await createSystemWorkspace(system, [{ apt: "gamma configured" }]).install();
    assert.deepEqual(listInstalledPackages(), ["configured=2.0", "gamma=1.0"]);
  });

  it("upgrades or downgrades to a pinned version, and keeps a modified configuration file", async () => {
    system.sh("apt-get update; apt-get install -y alpha configured=1.0; printf edited > /etc/configured");
    const workspace = createSystemWorkspace(system, [{ apt: "alpha=1.0 configured=2.*" }]);
    await workspace.install();
    assert.deepEqual(listInstalledPackages(), ["alpha=1.0", "configured=2.0"]);
    assert.equal(system.read("/etc/configured"), "edited");
    assert.equal((await workspace.fitout("verify")).status, 0);
  });

  it("accepts a provider for a virtual package, but not for a real package", async () => {
    await createSystemWorkspace(system, [{ apt: "virtual" }]).install();
    const { statuses } = await createSystemWorkspace(system, [{ apt: "virtual" }, { apt: "gamma" }]).install();
    assert.deepEqual(statuses, ["unchanged", "installed"]);
    assert.deepEqual(listInstalledPackages(), ["gamma=1.0", "provider=1.0"]);
  });

  it("installs a local file with its dependencies, and again when it is replaced", async () => {
    const workspace = createSystemWorkspace(system, [{ apt: "./my debs/tool.deb alpha" }]);
    for (const version of ["2.0", "1.0"]) {
      workspace.write({ "my debs/tool.deb": fs.readFileSync(buildDeb({ name: "local", version, depends: "gamma" })) });
      await workspace.install();
      assert.deepEqual(listInstalledPackages(), ["alpha=2.0", "gamma=1.0", `local=${version}`]);
    }
    assert.deepEqual((await workspace.install()).statuses, ["unchanged"]);
    workspace.write({ "my debs/tool.deb": "<html>" });
    assert.match((await workspace.begin().finished).error.message, /tool.deb is not a package that apt can read/);
  });

  it("plans, verifies, repairs, and leaves its packages on uninstall", async () => {
    const workspace = createSystemWorkspace(system, [{ apt: "gamma" }]);
    assert.equal((await workspace.fitout("plan", "--check")).status, 1);
    await workspace.install();
    assert.equal(
      (await createSystemWorkspace(system, [{ apt: "gamma" }]).fitout("plan", "--json")).json.pending,
      false,
    );
    system.sh("dpkg -r gamma");
    const verified = await workspace.fitout("verify");
    assert.equal(verified.status, 1);
    assert.match(verified.stdout + verified.stderr, /gamma/);
    await workspace.install();
    const removed = await workspace.fitout("uninstall", "system", "--yes");
    assert.match(removed.stdout + removed.stderr, /gamma/);
    assert.deepEqual(listInstalledPackages(), ["gamma=1.0"]);
  });

  it("rejects names that apt would parse as options or removals", async () => {
    const invalidSpec = [
      "-oDebug=1",
      "alpha-",
      "alpha=1.0-",
      "alpha;true",
      "$(true)",
      "~i",
      "",
      "https://example.org/a.deb",
    ];
    const { status, error } = await createSystemWorkspace(system, [{ apt: invalidSpec }]).begin().finished;
    assert.equal(status, 2);
    assert.equal(error.errors.length, invalidSpec.length);
  });

  it("uses no network when offline", async () => {
    const server = await startHttpServer();
    system.write({ "/etc/apt/sources.list": `deb [trusted=yes] ${server.url} ./\n` });
    assert.equal((await createSystemWorkspace(system, [{ apt: "alpha" }]).begin("--offline").finished).status, 1);
    assert.deepEqual(server.requests, []);
  });

  it("runs unattended through sudo for another user", async () => {
    system.addUser("ALL=(root) NOPASSWD:SETENV: /usr/bin/apt-get, /usr/bin/dpkg");
    await createSystemWorkspace(system, [{ apt: "asking" }], { asUser: true }).install();
    assert.equal(system.read("/run/frontend"), "noninteractive l\n");
  });

  it("needs no sudo for installed packages, and falls back when sudo cannot prompt", async () => {
    system.addUser();
    system.sh("apt-get update; apt-get install -y alpha");
    const { events } = await createSystemWorkspace(system, [{ apt: "alpha" }, { apt: "beta", bash: "true" }], {
      asUser: true,
    }).install();
    assert.deepEqual(
      events.flatMap(({ type, task, reason }) => (type === "fallback" ? [[task, /no terminal/.test(reason)]] : [])),
      [["Task 1", true]],
    );
  });

  for (const lock of ["/var/lib/dpkg/lock-frontend", "/var/lib/apt/lists/lock", "/var/cache/apt/archives/lock"]) {
    it(`waits for ${lock}, and reports the wait`, async () => {
      system.sh(`mkdir -p ${path.dirname(lock)}`);
      const holder = await holdLock(lock);
      const running = createSystemWorkspace(system, [{ apt: "alpha" }]).begin();
      await waitFor(() => running.output.stdout.includes(`Waiting for process ${holder.pid}`));
      holder.kill();
      assert.equal((await running.finished).status, 0);
    });
  }

  it("times out on a held lock, without trying the next branch", async () => {
    await holdLock("/var/lib/dpkg/lock-frontend");
    const workspace = createSystemWorkspace(system, [{ apt: "alpha", bash: "touch fell-back" }], {
      options: { lockTimeout: 0.3 },
    });
    assert.equal((await workspace.begin().finished).error.code, "ELOCKED");
    assert.equal(workspace.exists("fell-back"), false);
  });

  describe("when interrupted", () => {
    it("stops waiting for a lock", async () => {
      await holdLock("/var/lib/dpkg/lock-frontend");
      const running = createSystemWorkspace(system, [{ apt: "alpha" }]).begin();
      await waitFor(() => running.output.stdout.includes("Waiting for"));
      running.child.kill("SIGINT");
      assert.equal((await running.finished).status, 130);
    });

    it("stops a download", async () => {
      const server = await startHttpServer({
        "/./Packages": fs.readFileSync(`${apt.folder}/Packages`),
        "/./gamma_1.0.deb": () => {},
      });
      system.write({
        "/etc/apt/sources.list": `deb [trusted=yes] ${server.url} ./\n`,
        "/etc/apt/apt.conf": 'Acquire::http { Proxy "DIRECT"; Timeout "600"; };\n',
      });
      const running = createSystemWorkspace(system, [{ apt: "gamma" }]).begin();
      await waitFor(() => server.requests.some(({ url }) => url.endsWith(".deb")));
      running.child.kill("SIGINT");
      assert.equal((await running.finished).status, 130);
    });

    it("waits for dpkg to finish", async () => {
      const running = createSystemWorkspace(system, [{ apt: "slow" }]).begin();
      await interruptTransaction(system, () => running.child.kill("SIGINT"));
      const { status, output } = await running.finished;
      assert.equal(status, 130);
      assert.match(output, /Waiting for (apt-get|dpkg) to finish/);
      assert.ok(system.exists("/run/finished"));
      assert.deepEqual(listInstalledPackages(), ["slow=1.0"]);
    });

    it("waits for dpkg in an unprivileged user's script, and runs no later command", async () => {
      system.addUser("ALL=(ALL) NOPASSWD: ALL");
      const code = "sudo apt-get update; sudo apt-get install -y slow | cat; touch went-on";
      const workspace = createSystemWorkspace(system, [{ bash: code }], { asUser: true });
      const running = workspace.begin();
      await interruptTransaction(system, () => running.child.kill("SIGTERM"));
      assert.equal((await running.finished).status, 143);
      assert.deepEqual([listInstalledPackages(), workspace.exists("went-on")], [["slow=1.0"], false]);
    });

    it("lets dpkg finish after SIGKILL, and the next run waits for it", async () => {
      const workspace = createSystemWorkspace(system, [{ apt: "slow" }]);
      const killed = workspace.start(["install"]);
      let next;
      await interruptTransaction(system, async () => {
        killed.child.kill("SIGKILL");
        await killed.finished;
        next = workspace.begin();
      });
      assert.equal((await next.finished).status, 0);
      assert.deepEqual(
        [listInstalledPackages(), system.read("/run/begun"), system.exists("/run/finished")],
        [["slow=1.0"], "begun\n", true],
      );
    });
  });
});
