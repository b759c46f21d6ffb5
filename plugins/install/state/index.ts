import { definePlugin } from "../../../core/host/define-plugin.ts";
import { Lock } from "../../../core/storage/lock.ts";
import type { Warn } from "../../../core/storage/stored-files.ts";
import { checkFormat, createLayout, assertSupportedFormat } from "./layout.ts";
import { Journal } from "./journal/journal.ts";
import { listAbandonedJournals } from "./journal/recovery.ts";
import { Logs } from "./logs.ts";
import { createTextReader } from "./parts/backups.ts";
import { inspectRecordedValues, inspectReceipt, recordValues } from "./parts/inspect.ts";
import { isClaimedSince } from "./parts/stack.ts";
import { previewReplacement, type Replacement } from "./parts/preview.ts";
import { previewEdit } from "./parts/stack.ts";
import type { FormatLoader } from "../../../sdk/contract/parts.ts";
import { findWriteObstacle, countUserFiles } from "./receipts/ownership.ts";
import { hasChanged, isUntouched, readInput } from "./receipts/inputs.ts";
import type { Inspection } from "./receipts/inspect.ts";
import { Ledger } from "./receipts/ledger.ts";
import type { Receipt } from "./receipts/receipt.ts";
import { ReceiptStore } from "./receipts/store.ts";
import { WriteAccess, createUndoError, type AccessRequest } from "./write-access.ts";

const consumes = ["Plugin", "c9", "proc"] as const;

export default definePlugin({
  consumes,
  provides: ["state"],
  setup({ Plugin, c9, proc }) {
    const layout = createLayout(c9.stateFolder);
    const lock = new Lock(layout.locks);
    let loadFormat: FormatLoader = async () => undefined;

    const state = new Plugin<object>("fitout", consumes).freezePublicAPI({
      logs: new Logs(layout.logs, c9.limits.logBytes),
      async begin(request: AccessRequest) {
        const access = new WriteAccess({ layout, lock, c9, proc, loadFormat }, request);
        await access.begin();
        return access;
      },
      read(warn?: Warn) {
        checkFormat(layout, warn);
        return new Ledger(new ReceiptStore(layout, warn));
      },
      peek(warn?: Warn) {
        const journals = listAbandonedJournals(layout, lock, true).flatMap((file) => Journal.read(file) ?? []);
        const commits = journals.reverse().flatMap((journal) => journal.unsaved);
        assertSupportedFormat(layout);
        return new Ledger(ReceiptStore.createPreview(layout, warn, commits));
      },
      countUserFiles,
      findWriteObstacle,
      wasChecked: (id: string, digest: string) => new ReceiptStore(layout, undefined).wasChecked(id, digest),
      needsRecovery: () => listAbandonedJournals(layout, lock, false).length > 0,
      listStuckSessions: () =>
        listAbandonedJournals(layout, lock, true).flatMap(
          (file) => (file.endsWith(".stuck") && Journal.read(file)?.head) || [],
        ),
      inspect: (ledger: Ledger, id: string, receipt: Receipt, inspection: Inspection) =>
        inspectReceipt(layout, loadFormat, { ...inspection, ledger, id, receipt }),
      setFormatLoader: (loader: FormatLoader) => void (loadFormat = loader),
      previewEdit,
      previewReplacement: (replacement: Replacement) =>
        previewReplacement(replacement, loadFormat, createTextReader(layout)),
      recordValues,
      inspectRecordedValues,
      isClaimedSince,
      readInput,
      hasChanged,
      isUntouched,
      createUndoError,
    });
    return { state };
  },
});
