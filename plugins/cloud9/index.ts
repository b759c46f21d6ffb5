import { definePlugin } from "../../core/host/define-plugin.ts";
import { FitoutError } from "../../core/util/errors.ts";
import { getPluginCore } from "../../core/host/plugin.ts";
import { captureCallSite } from "../../core/util/stack.ts";
import type { PluginApi } from "../../core/host/types.ts";
import type { AdaptedManager } from "./adapter.ts";
import { CallbackWaiter } from "./callback-waiter.ts";
import { createPtyExec } from "./pty-exec.ts";
import { Sessions, type SessionRequest } from "./sessions.ts";
import type { SessionCallback, Installer, InstallerEvents, InstallerScript, Version } from "./types.ts";

const consumes = ["Plugin", "c9", "engine", "ext", "loader", "proc"] as const;

function readSecondsOption(options: Record<string, unknown>, name: string, fallback: number): number {
  const value = options[name] ?? fallback;
  if (typeof value === "number" && value > 0) return value;
  throw new FitoutError("EINVALID", `"${name}" must be a positive number of seconds, not ${JSON.stringify(value)}`);
}

export default definePlugin({
  consumes,
  provides: ["installer"],
  setup(services, options) {
    const { Plugin, c9, engine, ext } = services;
    const plugin = new Plugin<InstallerEvents>("fitout", consumes);
    const emit = plugin.getEmitter();
    // Any number of plugins may add listeners, so disable the leak warning.
    emit.setMaxListeners(0);
    const waiter = new CallbackWaiter();
    const answerTimeout = readSecondsOption(options, "answerTimeout", 10);
    const startTimeout = readSecondsOption(options, "startTimeout", 60);
    const { platform, arch, limits } = c9;
    const environment = {
      ...services,
      platform,
      arch,
      waiter,
      startTimeout,
      emitOnInstaller: emit,
      outputLimit: limits.logBytes,
    };
    const requests = new Map<string, SessionRequest>();
    let sessions: Sessions;

    plugin.on("load", () => {
      const loadedSessions = (sessions = new Sessions(environment));
      engine.extend(
        {
          read: async (file) => (/\.[cm]?[jt]s$/.test(file) ? loadedSessions.readScript(file) : undefined),
          fields: { requestedBy: String },
          around: (installer, options, proceed) => loadedSessions.wrapInstall(installer, options, proceed),
        },
        plugin,
      );
      ext.beforeClose(() => loadedSessions.close(), plugin);
      plugin.addOther(() => loadedSessions.close());
      emit.sticky("ready", undefined, plugin);
    });

    const listCompleteInstallations = () => engine.listNow().filter((installation) => installation.complete);
    const hasInstallation = (name: string, version: Version | undefined) =>
      listCompleteInstallations().some(
        (installation) =>
          installation.name === name && (version == null || String(installation.version ?? 0) === String(version)),
      );

    function createSession(name: string, ...rest: unknown[]) {
      if (typeof rest[0] === "function") rest.unshift(undefined);
      const [version, populate, callback, force = false] = rest as [
        Version?,
        InstallerScript?,
        SessionCallback?,
        boolean?,
      ];
      if (typeof name !== "string" || name === "" || typeof populate !== "function") {
        throw new FitoutError(
          "EUSAGE",
          `createSession: "name" must be a non-empty string and "populate" a function, not ${JSON.stringify(name)} and ${typeof populate}`,
        );
      }
      const request = {
        name,
        version: version ?? populate.version,
        script: populate,
        call: captureCallSite(createSession),
      };
      requests.set(name, request);
      if (force || !hasInstallation(name, request.version)) return sessions.requestSession(request, force, callback);
      if (callback) process.nextTick(callback);
      return undefined;
    }

    function isInstalled(name: string, ...rest: unknown[]) {
      if (typeof rest[0] === "function") rest.unshift(undefined);
      const [version, callback] = rest as [Version?, ((installed: true) => void)?];
      if (hasInstallation(name, version)) return true;
      function handleSessionStop({ error }: InstallerEvents["stop"]) {
        if (error || !hasInstallation(name, version)) return;
        plugin.off("stop", handleSessionStop);
        process.nextTick(callback!, true);
      }
      if (callback) plugin.on("stop", handleSessionStop, plugin);
      return false;
    }

    const installer = plugin.freezePublicAPI<Omit<Installer, keyof PluginApi>>({
      get installed() {
        return Object.fromEntries(listCompleteInstallations().map(({ name, version }) => [name, version ?? 0]));
      },
      get packages() {
        return Object.fromEntries(
          [...requests].map(([name, { version, script }]) => [name, { version, populate: script }]),
        );
      },
      get sessions() {
        return [...sessions.active].map(({ api }) => api);
      },
      get pending() {
        return [...sessions.deferred.values()];
      },
      createSession,
      isInstalled,
      reinstall(name, silent) {
        const request = requests.get(name);
        const installation = request
          ? undefined
          : engine.listNow().find((candidate) => candidate.name === name && candidate.file);
        if (!request && !installation) return false;
        if (!silent) emit("reinstall", { name });
        if (request) sessions.requestSession(request, true);
        else sessions.rerunInstallation(installation!);
        return true;
      },
      idle: () => sessions.waitUntilIdle(),
      addPackageManager(name, manager) {
        if (typeof name !== "string" || name === "" || typeof manager?.execute !== "function") {
          throw new FitoutError(
            "EINVALID",
            `addPackageManager: "name" must be a non-empty string and the manager's "execute" a function, not ${JSON.stringify(name)} and ${typeof manager?.execute}`,
          );
        }
        const adapter: AdaptedManager = {
          name,
          manager,
          waiter,
          answerTimeout,
          onProcess(process) {
            if (sessions.current) sessions.current.session.process = process;
          },
          reportWarning: (text) => sessions.current?.onEvent?.({ type: "message", level: "warning", text }),
        };
        const owner = getPluginCore(manager)?.api ?? plugin;
        engine.addManager({
          // Pass a copy: if `owner` is a built-in plugin, the manager would otherwise be registered as built-in.
          owner: { name: owner.name, addOther: owner.addOther },
          definition: {
            name,
            script: true,
            reversible: false,
            isAvailable: async () => (await import("./adapter.ts")).isAvailable(adapter),
            execute: async (task, context) => (await import("./adapter.ts")).executeManager(adapter, task, context),
          },
        });
      },
      addPackageManagerAlias: (name, ...aliases) => engine.addAliases(name, aliases),
      removePackageManager: (name) => engine.removeManager(name),
      ptyExec: createPtyExec(services),
    });
    return { installer };
  },
});
