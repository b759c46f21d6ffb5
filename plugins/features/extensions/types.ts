import type { ErrorJson } from "../../../core/util/errors.ts";
import type { PluginApi, Services } from "../../../core/host/types.ts";
import type { Installable, InstallOptions, RunOptions, UninstallResult } from "../../install/engine/types.ts";

/** An npm package of plugins that fitout loads at every startup. */
export interface Extension {
  name: string;
  version?: string;
  description?: string;
  /** The package spec that the extension was added from, with credentials redacted. */
  source?: string;
  /** The directory that contains the extension's package.json. The path changes with every upgrade. */
  folder?: string;
  /** The data directory, which persists across upgrades. Plugins receive this path as the `storageFolder` option. */
  storageFolder?: string;
  /** The load state. `waiting` means that loading is deferred until a name in `loadOn` is first requested. */
  status: "loaded" | "waiting" | "disabled" | "broken";
  /** The names of the services that the extension's plugins provide. */
  provides: string[];
  /** The load error, if `status` is `broken`. */
  error?: ErrorJson;
}

export interface AddOptions extends Omit<InstallOptions, "atomic" | "prune"> {
  /** Runs `installer` in a user interface, instead of `installer.install`. Must reject if the install fails. */
  present?(installer: Installable, options: InstallOptions): Promise<unknown>;
}

export interface ExtensionEvents {
  add: Extension;
  remove: { name: string };
  /**
   * Emitted when any host with the same state directory changes an extension.
   * Call `refresh` to apply the change in this host.
   */
  change: ExtensionChange;
}

export interface ExtensionChange {
  name: string;
  kind: "add" | "upgrade" | "remove" | "enable" | "disable";
  version?: string;
}

export interface OutdatedExtension {
  name: string;
  current: string;
  latest: string;
}

export interface Extensions extends PluginApi<ExtensionEvents> {
  list(): Extension[];
  /**
   * Fetches the package `source` (a directory, tarball, npm name or git URL), runs the package's installer and loads
   * its plugins. Replaces an existing extension with the same name, and rolls back all changes on failure.
   */
  add(source: string, options?: AddOptions): Promise<Extension>;
  /**
   * Removes the extension `name`. Rejects with `EINUSE` if another plugin consumes a service of the extension.
   * The `kept` field of the result lists the changes that were not reverted.
   */
  remove(name: string, options?: RunOptions): Promise<Pick<UninstallResult, "name" | "kept">>;
  /**
   * Loads or unloads the extension `name` according to `enabled`, and persists the setting.
   * If `enabled` is `false` and a plugin consumes a service of the extension, rejects with `EINUSE`.
   */
  setEnabled(name: string, enabled: boolean): Promise<Extension>;
  /**
   * Returns the service `name`, or `undefined` if no plugin provides the service. If a deferred extension provides
   * the service, loads that extension first, and rejects if the load fails.
   */
  service<Name extends keyof Services>(name: Name): Promise<Services[Name] | undefined>;
  /** Returns the extensions that have a newer version. Only npm package names and directories are checked. */
  outdated(options?: RunOptions): Promise<OutdatedExtension[]>;
  /**
   * Loads, reloads and unloads extensions to match the stored records, and returns the list of extensions.
   * An extension is left unchanged while another plugin consumes one of its services.
   */
  refresh(): Promise<Extension[]>;
}

declare module "../../../core/host/types.ts" {
  interface Services {
    extensions: Extensions;
  }
}
