import type { PluginApi } from "../../../core/host/types.ts";
import type { Installable, InstallOptions, InstallResult } from "../../install/engine/types.ts";

export interface WizardOptions {
  /** The installers, which share one checklist and run sequentially. */
  installers: readonly Installable[];
  /** The options for every install. `signal` stops the wizard, and `terminal` is replaced by the page's terminal. */
  install?: InstallOptions;
  /** Whether to start the install when the page opens, skipping the introduction, checklist and replacement prompts. */
  yes?: boolean;
  /** The port on 127.0.0.1. Default: an ephemeral port. */
  port?: number;
  /** The origins that may show the wizard in a frame, such as `http://localhost:8181`. Default: none. */
  embedIn?: readonly string[];
}

/** The handle of a running wizard server. */
export interface ServedWizard {
  /** The wizard's URL, including the access token that authorizes running the installers and sending terminal input. */
  readonly url: string;
  /** Settles once the server has stopped. Rejects if the user cancels, or closes the wizard after a failure. */
  readonly finished: Promise<InstallResult[]>;
  /** Appends `installer` to the wizard's installers. Returns false if the wizard has ended. */
  add(installer: Installable): boolean;
  /** Cancels the running install, waits for its rollback, and stops the server. */
  close(): Promise<void>;
}

export interface Wizard extends PluginApi {
  serve(options: WizardOptions): Promise<ServedWizard>;
}

declare module "../../../core/host/types.ts" {
  interface Services {
    wizard: Wizard;
  }
}
