import { definePlugin } from "../../../core/host/define-plugin.ts";
import type { InstallTarget } from "../../../sdk/contract/cli.ts";

export default definePlugin({
  consumes: ["Plugin", "c9", "proc", "engine", "bundle"],
  optional: ["cli"],
  provides: [],
  setup({ Plugin, cli, ...services }) {
    const flags = [
      { flags: "--host <dest>", description: "Run on a remote host over ssh" },
      { flags: "--ssh-config <file>", description: "With --host: use this file instead of ~/.ssh/config" },
    ];
    const loadRemoteModule = () => import("./remote-installer.ts");
    const target: InstallTarget = {
      flags,
      uninstall: {
        flags: [
          ...flags,
          { flags: "--into <dir>", description: "With --host: the directory that it was installed into" },
        ],
        async run(path, invocation) {
          const remote = await (await loadRemoteModule()).openRemoteInstaller(services, path, invocation);
          return remote.uninstall({ ...invocation.flags, signal: invocation.signal }).finally(remote.close);
        },
      },
      async open(path, invocation, isReadOnly) {
        if (invocation.flags.host === undefined && invocation.flags.sshConfig === undefined) return undefined;
        // `plan` also requires trust, because it bundles the installer locally and runs installer code on `--host`.
        if (isReadOnly) await invocation.trust.require(path);
        else invocation.trust.grant(await services.engine.trust.findFile(path));
        return (await loadRemoteModule()).openRemoteInstaller(services, path, invocation);
      },
    };
    cli?.addInstallTarget(target, new Plugin("fitout", []));
    return {};
  },
});
