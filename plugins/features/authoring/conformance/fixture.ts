// Defines the fixture of a conformance check: temporary home and project directories, and a dedicated host.
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { readConfig } from "../../../../core/host/config.ts";
import { sha256File } from "../../../../core/util/digest.ts";
import { FitoutError } from "../../../../core/util/errors.ts";
import { getPackageFilePath } from "../../../../core/util/package-files.ts";
import type { PluginEntry, PluginGroup, PluginSetup } from "../../../../core/host/types.ts";
import { combineSignals, withTimeout } from "../../../../core/util/async.ts";
import type { Host } from "../../../../library/create-host.ts";
import type { InstallOptions, LoadedInstaller, Manifest, Manager, Tree } from "../../../install/engine/types.ts";
import type { ManagerExamples, SuiteEnvironment } from "./types.ts";

export const INSTALLER_NAME = "conformance";

export type Snapshot = Map<string, string>;

function snapshotDirectory(
  root: string,
  ignore: readonly string[],
  subdirectory = "",
  snapshot: Snapshot = new Map(),
): Snapshot {
  for (const name of fs.readdirSync(path.join(root, subdirectory)).filter((name) => !ignore.includes(name))) {
    const relative = path.join(subdirectory, name);
    const file = path.join(root, relative);
    const stats = fs.lstatSync(file);
    const digest = stats.isFile() ? sha256File(file) : "";
    snapshot.set(relative, `${stats.mode} ${stats.isSymbolicLink() ? fs.readlinkSync(file) : digest}`);
    if (stats.isDirectory()) snapshotDirectory(root, ignore, relative, snapshot);
  }
  return snapshot;
}

function createWorkspace(root: string, { files = {}, env }: ManagerExamples, inherited: SuiteEnvironment["env"]) {
  const [home, project] = ["home", "project"].map((name) => path.join(root, "workspace", name)) as [string, string];
  for (const directory of [home, project]) fs.mkdirSync(directory, { recursive: true });
  for (const [name, content] of Object.entries(files)) {
    const mode = typeof content === "string" && content.startsWith("#!") ? 0o755 : 0o644;
    fs.mkdirSync(path.dirname(path.join(project, name)), { recursive: true });
    fs.writeFileSync(path.join(project, name), content, { mode });
  }
  const isolatedEnv = {
    HOME: home,
    FITOUT_HOME: path.join(root, "state"),
    XDG_CACHE_HOME: path.join(root, "cache"),
    NPM_CONFIG_CACHE: path.join(root, "cache/npm"),
    NPM_CONFIG_USERCONFIG: inherited.NPM_CONFIG_USERCONFIG ?? path.join(inherited.HOME ?? os.homedir(), ".npmrc"),
  };
  const inheritedEntries = Object.entries(inherited).filter(([name]) => !/^(FITOUT_|XDG_|npm_)/.test(name));
  return { cwd: project, env: { ...Object.fromEntries(inheritedEntries), ...isolatedEnv, ...env } };
}

export class Fixture {
  name = "";
  aliases: string[] = [];
  /** The first service of the plugin that has an `execute` function. */
  api: Manager | undefined;
  #group: PluginGroup | undefined;

  readonly host: Host;
  readonly examples: ManagerExamples;
  readonly #root: string;
  readonly #entry: PluginEntry;
  readonly #environment: SuiteEnvironment;

  constructor(host: Host, examples: ManagerExamples, root: string, entry: PluginEntry, environment: SuiteEnvironment) {
    this.host = host;
    this.examples = examples;
    this.#root = root;
    this.#entry = entry;
    this.#environment = environment;
  }

  /**
   * Calls `callback` with a fixture whose host has not yet loaded `plugin`, and returns the result of `callback`.
   * Afterwards, closes the host and deletes the temporary directory.
   */
  static async run<Result>(
    plugin: string | PluginSetup,
    examples: ManagerExamples,
    environment: SuiteEnvironment,
    callback: (fixture: Fixture) => Promise<Result>,
  ): Promise<Result> {
    const root = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), "fitout-conformance-")));
    let fixture: Fixture | undefined;
    try {
      const { entries } = await readConfig(getPackageFilePath("the conformance suite", "config.json"));
      const config = entries.filter((entry) => entry !== plugin);
      const host = await environment.createHost({ config, ...createWorkspace(root, examples, environment.env) });
      const entry = {
        ...examples.settings,
        ...(typeof plugin === "string" ? { packagePath: plugin } : { setup: plugin }),
      };
      fixture = new Fixture(host, examples, root, entry, environment);
      return await callback(fixture);
    } finally {
      // A step that ignores cancellation blocks `host.close()`. The check has already failed, so ignore the timeout.
      await fixture?.withTimeout(fixture.host.close(), "closing the host").catch(() => {});
      fs.rmSync(root, { recursive: true, force: true, maxRetries: 3 });
    }
  }

  async loadPlugin(): Promise<void> {
    const { ext, engine } = this.host.services;
    const existingNames = new Set(engine.managerNames().map(({ name }) => name));
    this.#group = await ext.loadPlugins([this.#entry], this.#environment.cwd);
    const managers = engine.managerNames();
    // A shadowed built-in is now listed as `fitout:NAME`, so `NAME` refers to the plugin's manager.
    for (const { name } of managers) if (name.startsWith("fitout:")) existingNames.delete(name.slice("fitout:".length));
    const added = managers.filter(({ name }) => !existingNames.has(name) && !name.startsWith("fitout:"));
    const expectedName = this.examples.manager;
    const [manager, secondMatch] = added.filter(({ name }) => name === (expectedName ?? name));
    if (!manager || secondMatch) {
      const problem = secondMatch
        ? `adds several managers: ${added.map(({ name }) => name).join(", ")}`
        : `adds no manager${expectedName ? ` named "${expectedName}"` : ""}`;
      throw new FitoutError("EINVALID", `the plugin under test ${problem}`, {
        hint: secondMatch
          ? 'Set "manager" in the examples to the name of the manager to test.'
          : "Export defineManager(…) as the default export of the plugin.",
      });
    }
    ({ name: this.name, aliases: this.aliases } = manager);
    const services = [`installer.${this.name}`, ...this.#group.provides].map(
      (name) => Reflect.get(this.host.services, name) as Manager | undefined,
    );
    this.api = services.find((service) => typeof service?.execute === "function");
  }

  unloadPlugin(): void {
    this.#group?.unload();
  }

  withTimeout<Result>(promise: Promise<Result>, operation: string): Promise<Result> {
    const { timeout = 60 } = this.examples;
    return withTimeout(
      promise,
      timeout,
      () => new FitoutError("ETOOSLOW", `${operation} timed out after ${timeout} s`),
    );
  }

  createManifest(item: unknown, ...followingSteps: Tree[]): Manifest {
    const install = [{ [this.name]: item }, ...followingSteps];
    return { name: INSTALLER_NAME, tasks: [{ name: "example", ...this.examples.options, install }] };
  }

  installManifest(manifest: Manifest, options: InstallOptions = {}) {
    const signal = combineSignals(options.signal, this.#environment.signal);
    return this.withTimeout(this.host.install(manifest, { ...options, signal }), "the install");
  }

  /** Calls `callback` with an installer that contains only `item`, then closes the installer. */
  async withInstaller<Result>(
    item: unknown,
    callback: (installer: LoadedInstaller) => Promise<Result>,
  ): Promise<Result> {
    const { engine, c9 } = this.host.services;
    const installer = await engine.open({ manifest: this.createManifest(item), folder: c9.cwd });
    return this.withTimeout(callback(installer), "a hook").finally(() => installer.close());
  }

  /**
   * Returns the PIDs of the processes whose working directory is inside `#root`.
   * Returns an empty array on platforms other than Linux, because the PIDs are read from /proc.
   */
  listProcessIds(): string[] {
    return (fs.existsSync("/proc/self/cwd") ? fs.readdirSync("/proc") : []).filter((pid) => {
      try {
        return /^\d+$/.test(pid) && fs.readlinkSync(`/proc/${pid}/cwd`).startsWith(`${this.#root}/`);
      } catch {
        return false;
      }
    });
  }

  /** The parent directory of the temporary home and project directories. */
  get workspace(): string {
    return path.join(this.#root, "workspace");
  }

  /** Returns a map from each path in `workspace` to its file mode and its SHA-256 digest or symlink target. */
  takeSnapshot(): Snapshot {
    return snapshotDirectory(this.workspace, this.examples.ignore ?? []);
  }
}
