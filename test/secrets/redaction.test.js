import assert from "node:assert/strict";
import fs from "node:fs";
import { maskCredentials } from "../../core/util/credentials.ts";
import { createSecretWorkspace, SECRET } from "./support.js";

async function getPatches(workspace, install, fields) {
  workspace.writeSteps(install, fields);
  const { json, stdout } = await workspace.succeed("plan", "--diff", "--json");
  const diffs = [];
  JSON.stringify(json, (key, value) => (key === "patch" && diffs.push(value.replace(/^(.*\n){2}/, "")), value));
  return { diffs, stdout };
}

describe("redaction of secrets", () => {
  it("covers the forms in which bash and other programs print a value", async () => {
    const code = [
      'printf "%q\\n" "$VALUE"; declare -p VALUE; echo "${VALUE@Q}"; (set -x; : "$VALUE" "x$VALUE")',
      '(LC_ALL=C; printf "%q\\n" "$VALUE"); printf %s "$VALUE" | base64; echo "$VALUE" | base64',
      `node -p 'const { VALUE } = process.env; [JSON.stringify(JSON.stringify(VALUE)), encodeURIComponent(VALUE),
        new URLSearchParams({ a: VALUE }), Buffer.from("user:" + VALUE).toString("base64")].join("\\n")'`,
      `echo $VALUE; printf '%s\\n' $VALUE; node -p '[process.env.VALUE]'`,
      'printf %s "${VALUE:0:9}"; sleep 0.1; echo "${VALUE:9}"',
    ].join("\n");
    for (const TOKEN of [`hunter2's "x" $y\\ &é tail99`, "hunter2\nab\t'\ntail99"]) {
      const workspace = createSecretWorkspace({}, { TOKEN });
      workspace.writeSteps([], { tasks: [{ env: { VALUE: "{{token}}" }, install: { bash: code } }] });
      const { events } = await workspace.succeed("install", "--json");
      const output = events.map(({ type, text }) => (type === "output" ? text : "")).join("");
      assert.ok(output.split("***").length > 12, output);
      const leaks = /hunter2|tail99|aHVudGVy|h1bnRlcj|odW50ZX/;
      assert.doesNotMatch(output + fs.readFileSync(events.at(-1).log, "utf8"), leaks);
    }
  });

  it("masks the earlier value of a rotated secret, also in a neighboring block", async () => {
    const workspace = createSecretWorkspace();
    const steps = [
      { file: { target: "settings", content: "host = db\nvalue = {{token}}\n", mode: "644" } },
      { block: { target: "shared", name: "first", content: "{{token}}" } },
      { block: { target: "shared", name: "second", content: "second {{token}}" } },
    ];
    await workspace.installSteps(steps);
    workspace.env.TOKEN = "firstValue222";
    assert.deepEqual((await getPatches(workspace, steps)).diffs, [
      "@@ -1,2 +1,2 @@\n host = db\n-value = ***\n+value = ***\n",
      "@@ -2,1 +2,1 @@\n-***\n+***\n",
      "@@ -5,1 +5,1 @@\n-second ***\n+second ***\n",
    ]);
  });

  it("masks a secret that the installer no longer declares", async () => {
    const workspace = createSecretWorkspace();
    await workspace.installSteps([
      { file: { target: "settings", content: "value = {{token}}\n" } },
      { json: { target: "settings.json", set: { first: "{{token}}" } } },
    ]);
    const steps = [
      { file: { target: "settings", content: "value = none\n" } },
      { json: { target: "settings.json", set: { second: 1 } } },
    ];
    const { diffs, stdout } = await getPatches(workspace, steps, { vars: {} });
    assert.equal(diffs[0], "@@ -1,1 +1,1 @@\n-value = ***\n+value = none\n");
    assert.ok(!stdout.includes(SECRET), stdout);
  });

  it("masks the user's credentials in context and removed lines", async () => {
    const workspace = createSecretWorkspace({
      npmrc: "fund=false\n//example.org/:_authToken=abc123\n",
      key: "-----BEGIN PRIVATE KEY-----\nMIIE\nZw==\n-----END PRIVATE KEY-----\n",
    });
    const { diffs } = await getPatches(workspace, [
      { file: { target: "npmrc", content: "fund=true\n//example.org/:_authToken=abc123\n" } },
      { file: { target: "key", content: "" } },
    ]);
    assert.deepEqual(diffs, [
      "@@ -1,2 +1,2 @@\n-fund=false\n+fund=true\n //example.org/:_authToken=***\n",
      "@@ -1,4 +0,0 @@\n------BEGIN PRIVATE KEY-----\n-***\n-***\n------END PRIVATE KEY-----\n",
    ]);
  });

  it("recognizes credentials by name and by format", () => {
    const masked = [
      ["machine example.org login me password ", "abc"],
      ["  password ", "abc"],
      ["export AWS_SECRET_ACCESS_KEY=", "'a b'"],
      ["set -gx DB_PASS ", "abc"],
      ['  "apiKey": ', '"abc",'],
      ["    client-key-data: ", "YWJj"],
      ["_auth = ", "YWJj"],
      ["<password>", "abc</password>"],
      ["db:5432:shop:me:", "abc"],
      ["alias get='curl -u me:", "abc'"],
      ["alias run='tool --token ", "abc'"],
      ["export PGPASS=", "abc"],
      ["requirepass ", "abc"],
      ["SLACK_WEBHOOK=", "https://example.org/services/abc"],
      ['<add key="ClearTextPassword" value=', '"abc" />'],
      ['define("DB_PASSWORD", ', '"abc");'],
      ["alias db='mysql -u me -p", "abc'"],
      ["# ", `ghp_${"a".repeat(36)}`],
    ];
    for (const [prefix, value] of masked) assert.deepEqual(maskCredentials([prefix + value]), [`${prefix}***`]);
    const harmless = ["author=me", '"key": "ctrl+a"', "PASSWORD_FILE=/run/a", "always-auth=true", "TOKEN=$OTHER"];
    assert.deepEqual(maskCredentials(harmless), harmless);
    assert.deepEqual(maskCredentials(["token: |", "  abc", "host: db"]), ["token: ***", "***", "host: db"]);
  });
});
