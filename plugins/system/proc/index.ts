import type { AsyncLocalStorage } from "node:async_hooks";
import { definePlugin } from "../../../core/host/define-plugin.ts";
import type { PluginApi } from "../../../core/host/types.ts";
import { snapshotPackageCode } from "../../../core/util/code-snapshot.ts";
import type { Ambient } from "./cloud9.ts";
import { type Machine, findExecutable } from "./machine.ts";
import { getProcessIdentity } from "../../../core/util/process-table.ts";
import type { Proc } from "../../../sdk/contract/proc.ts";

type Cloud9 = typeof import("./cloud9.ts");
type Callback = (...values: never[]) => void;

export default definePlugin({
  consumes: ["Plugin", "c9"],
  provides: ["proc"],
  setup({ Plugin, c9 }) {
    const plugin = new Plugin<object>("fitout", ["Plugin", "c9"]);
    const machine: Machine = { c9, passwords: new Map(), sudoVersions: new Map() };
    let ambient: AsyncLocalStorage<Ambient> | undefined;

    plugin.on("load", () => {
      machine.unloaded = false;
      plugin.addOther(() => machine.sparePipe?.discard());
    });
    plugin.on("unload", () => {
      machine.unloaded = true;
      machine.passwords.clear();
      ambient?.disable();
    });

    /** Runs `call`, then invokes `callback` on the next tick, so that an exception from `callback` is not swallowed. */
    function runWithCallback(
      callback: Callback | undefined,
      call: (cloud9: Cloud9, ambient: Ambient | undefined) => Promise<unknown[]>,
    ) {
      const supervision = ambient?.getStore();
      const scheduleCallback = (...values: unknown[]) => callback && process.nextTick(callback, ...values);
      import("./cloud9.ts")
        .then((cloud9) => call(cloud9, supervision))
        .then(
          (values) => scheduleCallback(null, ...values),
          (error: { stdout?: string; stderr?: string }) => scheduleCallback(error, error.stdout, error.stderr),
        );
    }

    /** Returns a callback-style Cloud9 method that delegates to `call`. The method's `options` argument is optional. */
    function createCallbackMethod(
      call: (cloud9: Cloud9, path: string, options: object, ambient?: Ambient) => Promise<unknown[]>,
    ) {
      return (path: string, optionsOrCallback?: object, lastCallback?: Callback) => {
        const [options, callback] =
          typeof optionsOrCallback === "function"
            ? [{}, optionsOrCallback as Callback]
            : [optionsOrCallback ?? {}, lastCallback];
        runWithCallback(callback, (cloud9, ambient) => call(cloud9, path, options, ambient));
      };
    }

    const proc = plugin.freezePublicAPI<Omit<Proc, keyof PluginApi>>({
      run: async (command, args, options = {}) =>
        (await import("./run.ts")).runCommand(machine, command, args, options),
      script: async (code, options = {}) => (await import("./run.ts")).runScript(machine, code, options),
      query: async (command, args, options = {}) =>
        (await import("./query.ts")).queryCommand(machine, command, args, options),
      async warmUp() {
        const { createSparePipe } = await import("./run.ts");
        snapshotPackageCode();
        await createSparePipe(machine);
      },
      which: (command, env) => findExecutable(command, { ...c9.env, ...env }, c9.cwd),
      identify: getProcessIdentity,
      async stopMarked(marks, known) {
        if (marks.length + known.length > 0)
          await (await import("./stop.ts")).stopProcessTrees(machine, { marks, known });
      },
      supervise(supervision, action) {
        ambient ??= new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)();
        return ambient.run(supervision, action);
      },

      execFile: createCallbackMethod((cloud9, ...call) => cloud9.execFile(machine, ...call)),
      spawn: createCallbackMethod(async (cloud9, ...call) => [await cloud9.spawnProcess(machine, ...call)]),
      pty: createCallbackMethod(async (cloud9, ...call) => [await cloud9.spawnPty(machine, ...call)]),
      killtree: (pid, options, callback) =>
        runWithCallback(typeof options === "function" ? options : callback, async (cloud9) => {
          await cloud9.killTree(machine, pid, options ?? {});
          return [];
        }),
    });
    return { proc };
  },
});
