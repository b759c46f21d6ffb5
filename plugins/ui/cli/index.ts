import { definePlugin } from "../../../core/host/define-plugin.ts";
import { isBuiltInPlugin } from "../../../core/host/plugin.ts";
import type { Owner } from "../../../core/host/types.ts";
import { getRegistrationKey } from "../../../core/util/built-in-names.ts";
import { CommandRun, type CliState } from "./command-run.ts";
import type { Command, Frontend, InstallTarget, Streams } from "../../../sdk/contract/cli.ts";

function createRegisterFunction<Item>(items: Set<Item>) {
  return (item: Item, owner: Owner) => {
    items.add(item);
    owner.addOther(() => items.delete(item));
  };
}

export default definePlugin({
  consumes: ["Plugin", "c9", "engine", "progress"],
  provides: ["cli"],
  setup({ Plugin, ...services }) {
    const state: CliState = { ...services, commands: new Set(), frontends: new Set(), targets: new Set() };
    const runs = new Set<CommandRun>();

    const cli = new Plugin<object>("fitout", []).freezePublicAPI({
      addCommand(command: Command, owner: Owner) {
        const name = getRegistrationKey(command.name, isBuiltInPlugin(owner));
        createRegisterFunction(state.commands)(name === command.name ? command : { ...command, name }, owner);
      },
      addFrontend: createRegisterFunction<Frontend>(state.frontends),
      addInstallTarget: createRegisterFunction<InstallTarget>(state.targets),
      async run(argv: readonly string[], streams: Streams, options?: { alias?: string }) {
        const run = new CommandRun(state, argv, streams, options?.alias);
        runs.add(run);
        return run.run().finally(() => runs.delete(run));
      },
      interrupt(reason?: unknown) {
        for (const run of runs) run.interrupt(reason);
      },
    });
    return { cli };
  },
});
