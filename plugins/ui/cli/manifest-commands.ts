// Defines the `init`, `add`, `schema` and `completion` commands.
import type { CliState } from "./command-run.ts";
import { PREFIX_FLAG, YES_FLAG } from "./install-flags.ts";
import type { Command } from "../../../sdk/contract/cli.ts";

/** Returns the command definitions. `listAllCommands` supplies the commands for the completion script. */
export function createManifestCommands(state: CliState, listAllCommands: () => Command[]): Command[] {
  return [
    {
      name: "init",
      section: "everyday",
      args: ["[directory]"],
      description: "Create a commented fitout.yaml",
      run: async (invocation) => (await import("./editing/init.ts")).runInitCommand(state, invocation),
    },
    {
      name: "add",
      section: "everyday",
      args: ["<manager>", "<item...>"],
      description: "Install items, and add them to the manifest as a task",
      printsEvents: true,
      takesVars: true,
      flags: [
        YES_FLAG,
        { flags: "--name <name>", description: "The task's name (default: its items)" },
        { flags: "--to <path>", description: "The manifest, or its directory (default: the current directory)" },
        PREFIX_FLAG,
      ],
      examples: [
        "fitout add apt tmux jq",
        "fitout add tool shfmt pyright --name 'Editor tools'",
        "fitout add symlink '{ source: vimrc, target: ~/.vimrc }'",
      ],
      run: async (invocation) => (await import("./editing/add.ts")).runAddCommand(state, invocation),
    },
    {
      name: "schema",
      description: "Print the JSON Schema of a manifest, for editors",
      examples: ["fitout schema --plugin ./my-manager > fitout.schema.json"],
      async run({ print }) {
        const schema = await state.engine.schema();
        print(schema, () => JSON.stringify(schema, null, 2).split("\n"));
      },
    },
    {
      name: "completion",
      args: ["<shell>"],
      description: "Print the completion script for bash, zsh or fish",
      flags: [{ flags: "--names", description: "Print the installation names (used by the completion script)" }],
      examples: [
        'eval "$(fitout completion bash)"',
        'eval "$(fitout completion zsh)"',
        "fitout completion fish | source",
      ],
      run: async (invocation) =>
        (await import("./completion/index.ts")).printCompletion(state, listAllCommands(), invocation),
    },
  ];
}
