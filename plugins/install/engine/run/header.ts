import type { ParsedInstaller } from "../../manifest/installer.ts";
import type { Header } from "../../state/service.ts";
import type { Assessor } from "../plan/assess.ts";
import { applyChoices, computeChoices } from "../plan/choices.ts";
import type { Selection } from "../plan/selection.ts";
import type { WorkspaceSession } from "./session.ts";

/** Updates the installation's header in the ledger as an install progresses. */
export class HeaderWriter {
  /** Whether an earlier session left the installation partly changed. */
  #wasPartial = false;
  readonly #session: WorkspaceSession;
  readonly #installer: ParsedInstaller;
  readonly #selection: Selection;

  constructor(session: WorkspaceSession, installer: ParsedInstaller, selection: Selection) {
    this.#session = session;
    this.#installer = installer;
    this.#selection = selection;
  }

  /** Whether the installation is complete but its header stores the digest of a different manifest. */
  get isStale(): boolean {
    const header = this.#storedHeader;
    return header?.complete === true && header.checked !== this.#installer.digest;
  }

  get hasUnsavedChoices(): boolean {
    return this.#findUnsavedHeader() !== undefined;
  }

  /** Commits this session's choices if they differ from `header.choices`. */
  saveChoices(): void {
    const header = this.#findUnsavedHeader();
    if (!header) return;
    this.#session.transaction.ledger.setHeader(header.id, header);
    this.#session.commit();
    applyChoices(this.#session.engine, this.#installer, header.choices);
  }

  /** Sets `complete` to false. `intact` remains true while the installation matches the last completed session. */
  markInstallStarted(): void {
    const previous = this.#storedHeader;
    this.#wasPartial = previous?.complete === false && !previous.intact;
    this.#updateHeader({ complete: false, intact: previous && !this.#wasPartial ? true : undefined });
  }

  /** Clears `header.intact`. Must be called before a commit that leaves the installation between two versions. */
  markInstallPartial(): void {
    if (this.#storedHeader?.intact) this.#updateHeader({ complete: false, intact: undefined });
  }

  /** Records the current task names and manifest digest. `isComplete` is false if `--only` deferred a new task. */
  markInstallFinished(assessor: Assessor, { hasBegun, isComplete }: { hasBegun: boolean; isComplete: boolean }): void {
    const { id, tasks, version, digest } = this.#installer;
    for (const task of tasks) {
      const receipt = assessor.getReceipt(task);
      const { name } = task.summary;
      if (receipt && receipt.name !== name)
        this.#session.transaction.ledger.updateItem({ id, receipt, item: receipt }, { name, named: task.named });
    }
    this.#updateHeader({
      complete: isComplete || !this.#wasPartial,
      intact: undefined,
      checked: digest,
      // The previous `version` and `scripts` mark the installer as outdated until the post-install script has run.
      ...(hasBegun && isComplete && { version, scripts: assessor.scriptsDigest }),
    });
  }

  get #storedHeader(): Header | undefined {
    return this.#session.transaction.ledger.get(this.#installer.id)?.header;
  }

  #findUnsavedHeader(): Header | undefined {
    const header = this.#storedHeader;
    const choices = computeChoices(header, this.#installer, this.#selection, this.#session.options);
    return header && JSON.stringify(choices) !== JSON.stringify(header.choices) ? { ...header, choices } : undefined;
  }

  #updateHeader(fields: Partial<Header> & { complete: boolean }): void {
    const { id, name, source, metadata } = this.#installer;
    if (source.anonymous) return;
    const { file, folder: directory, manifest } = source;
    const plugins = manifest.plugins ?? undefined;
    const currentFields = { id, name, file, folder: directory, metadata, plugins, updatedAt: new Date().toISOString() };
    this.#session.transaction.ledger.setHeader(id, { ...this.#storedHeader, ...currentFields, ...fields });
  }
}
