import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { RECORD_COMMAND_LINES } from "../secrets/support.js";
import { projectRoot, snapshotDirectory, writeFiles } from "../support/files.js";
import { requireSsh, startHosts } from "../support/sshd.js";
import { buildBundle } from "../support/targets.js";
import { requireTools } from "../support/tools.js";
import { createWorkspace, startProcess } from "../support/workspace.js";

describe("the Ansible role", () => {
  it("reports actual changes and failures on three hosts, and has a check mode", async function () {
    this.timeout(300_000);
    requireSsh(this);
    requireTools(this, "ansible-playbook", "python3");
    const { hosts, config } = await startHosts(["one", "two", "three"]);
    const tasks = [
      { name: "My link", optional: true, ignore: true, install: { symlink: { source: "rc", target: "~/.rc" } } },
      { name: "Guard", unless: "test ! -e ~/spoilt", install: { bash: "echo the reason; exit 1" } },
      {
        name: "Vars",
        install: [{ file: { target: "~/vars", content: "{{flag}} {{variable}}" } }, { bash: RECORD_COMMAND_LINES }],
      },
    ];
    const vars = { flag: "default", variable: { env: "VARIABLE", default: "default" } };
    const control = createWorkspace({ "fitout.json": { name: "fleet", vars, tasks }, rc: "everywhere" });
    const { file } = await buildBundle(control);
    const role = {
      role: "fitout",
      fitout_bundle: file,
      fitout_args: ["--with", "My link", "--atomic", "--var", "flag=it's unlisted"],
      fitout_env: { VARIABLE: "unlisted too" },
    };
    const getHostVariables = ({ root }) => ({
      ansible_remote_tmp: path.join(root, "ansible"),
      ansible_python_interpreter: "python3",
    });
    writeFiles(control.root, {
      "play.json": [{ hosts: "all", gather_facts: false, roles: [role] }],
      "hosts.json": { all: { hosts: Object.fromEntries(hosts.map((host) => [host.name, getHostVariables(host)])) } },
    });
    const env = {
      ...control.env,
      LC_ALL: "C.UTF-8",
      ANSIBLE_HOME: path.join(control.root, "ansible"),
      ANSIBLE_ROLES_PATH: path.join(projectRoot, "ansible/roles"),
      ANSIBLE_SSH_ARGS: `-F ${config} -o ControlMaster=auto -o ControlPersist=60`,
      ANSIBLE_SSH_CONTROL_PATH_DIR: control.root,
      ANSIBLE_PIPELINING: "true",
    };

    /** Runs the playbook with `flags`, and returns the `changed/failed` counts of each host. */
    async function runPlaybook(...flags) {
      // Ansible rejects the non-blocking pipes that Node.js would pass as its stdio.
      const script = 'ansible-playbook -i hosts.json play.json "$@" > log 2>&1';
      await startProcess("sh", ["-c", script, "sh", ...flags], { cwd: control.root, env }).finished;
      const log = control.read("../log");
      const getHostRecap = ({ name }) =>
        new RegExp(`^${name} +: .*changed=(\\d+) +unreachable=0 +failed=(\\d+)`, "m").exec(log);
      return { log, results: hosts.map((host) => getHostRecap(host)?.slice(1).join("/")) };
    }
    async function expectPlay(expected, ...flags) {
      const { log, results } = await runPlaybook(...flags);
      assert.deepEqual(results, expected, log);
      return log;
    }

    await expectPlay(["1/0", undefined, undefined], "--check", "--limit", "one");
    assert.deepEqual(
      [snapshotDirectory(hosts[0].home), hosts[0].exists(hosts[0].state), hosts[0].leftovers()],
      [{}, false, []],
    );

    await expectPlay(["1/0", "1/0", "1/0"]);
    for (const host of hosts) assert.equal(host.read("~/.rc"), "everywhere");
    assert.equal(hosts[0].read("~/vars"), "it's unlisted unlisted too");
    assert.doesNotMatch(hosts[0].read("~/command-lines"), /unlisted/);
    await expectPlay(["0/0", "0/0", "0/0"]);

    fs.rmSync(hosts[1].path("~/.rc"));
    await expectPlay(["0/0", "1/0", undefined], "--check", "--limit", "one,two");
    writeFiles(hosts[2].home, { spoilt: "" });
    assert.match(await expectPlay([undefined, "1/0", "0/1"], "--limit", "two,three"), /the reason/);
  });
});
