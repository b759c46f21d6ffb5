import assert from "node:assert/strict";
import fs from "node:fs";
import { requireTools } from "../../../support/tools.js";
import { createWorkspace, fitoutCommand, startProcess } from "../../../support/workspace.js";

/** For each shell, the arguments that print its completions for the command line in $LINE. */
const SHELLS = {
  bash: [
    "-c",
    `source ./script; read -ra COMP_WORDS <<< "$LINE"; [[ $LINE == *" " ]] && COMP_WORDS+=("")
     COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _fitout; printf '%s\\n' "\${COMPREPLY[@]}"`,
  ],
  // zsh completes only in an interactive shell, so this script sends the line to a nested zsh and records the matches.
  zsh: [
    "-fc",
    `zmodload zsh/zpty; zpty inner zsh -fi; : > offered
     zpty -w inner 'source ./script; compadd() { local -a m; [[ $* == *-[OAD]\\ * ]] || builtin compadd -O m "$@"; print -rl -- $m >> offered; builtin compadd "$@" }; bindkey -e'
     zpty -w inner "$LINE"$'\\t\\C-aexit;'; while zpty -r inner > /dev/null; do :; done; cat offered`,
  ],
  fish: ["--no-config", "-c", 'source ./script; complete -C "$LINE" | cut -f1'],
};

for (const [shell, args] of Object.entries(SHELLS)) {
  describe(`completion in ${shell}`, () => {
    it("completes commands, their flags, managers and installations", async function () {
      requireTools(this, shell);
      const workspace = createWorkspace({ "fitout.json": { name: "mine", tasks: [{ install: { folder: "a" } }] } });
      await workspace.fitout("install");
      workspace.write({ script: (await workspace.fitout("completion", shell)).stdout });
      fs.symlinkSync(fitoutCommand, workspace.path("~/fitout"));

      for (const [LINE, expected] of [
        ["fitout ins", ["install"]],
        ["fitout plugin rem", ["remove"]],
        ["fitout --plugin add install --ke", ["--keep-going"]],
        ["fitout plan --di", ["--diff"]],
        ["fitout add sym", ["symlink"]],
        ["fitout uninstall mi", ["mine"]],
      ]) {
        const env = { ...workspace.env, LINE, PATH: `${workspace.home}:${workspace.env.PATH}` };
        const { stdout, stderr } = await startProcess(shell, args, { cwd: workspace.project, env }).finished;
        assert.deepEqual([[...new Set(stdout.split("\n").filter(Boolean))], stderr], [expected, ""], LINE);
      }
    });
  });
}
