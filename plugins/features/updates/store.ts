import { randomUUID } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { z } from "zod";
import { sha256 } from "../../../core/util/digest.ts";
import { listRecordNames, quarantineFile, readRecord, writeRecord } from "../../../core/storage/records.ts";
import { createPrivateDirectory } from "../../../core/storage/stored-files.ts";
import { isRoot } from "../../../core/util/user.ts";
import type { Workspace } from "../../../sdk/contract/c9.ts";
import { getInboxDirectory, getUpdatesDirectory } from "./script-registrations.ts";
import type { UpdatesCallOptions, ProgramDetails } from "./types.ts";

export type Registration = ProgramDetails & { id: string; installation?: string };

const optionalString = z.string().optional();
const registrationSchema = z.object({
  id: z.string(),
  installation: optionalString,
  url: z.url().optional(),
  version: optionalString,
  revision: optionalString,
  date: optionalString,
  interface: optionalString,
  keywords: z.array(z.string()).optional(),
  shortName: optionalString,
  fullName: optionalString,
  description: optionalString,
});
const requestSchema = registrationSchema.extend({ remove: z.boolean().optional() });
const moveSchema = z.object({ to: z.url() });

/** Returns a copy of `value` without `undefined` properties, which would overwrite values in an object spread. */
export const omitUndefined = <Value extends object>(value: Value) =>
  Object.fromEntries(Object.entries(value).filter(([, item]) => item !== undefined)) as Value;

/**
 * Returns `previous` with the fields of `next` merged in. If `version` changes, the previous `date` and `revision` are
 * discarded, because those fields describe the previous release.
 */
function mergeRegistrations(previous: Registration | undefined, next: Registration): Registration {
  const sameRelease = next.version === undefined || next.version === previous?.version;
  return { ...previous, ...(!sameRelease && { date: undefined, revision: undefined }), ...omitUndefined(next) };
}

/**
 * Persists registrations, accepted repository URL changes and the read status of messages. Each record is a separate
 * file that is replaced by an atomic rename, so concurrent commands require no lock.
 */
export class UpdatesStore {
  readonly #c9: Workspace;
  readonly #options: UpdatesCallOptions;

  constructor(c9: Workspace, options: UpdatesCallOptions) {
    this.#c9 = c9;
    this.#options = options;
  }

  #getDirectory(kind: "registered" | "moved" | "read"): string {
    return path.join(getUpdatesDirectory(this.#c9), kind);
  }

  #getRegistrationFile = (id: string) => path.join(this.#getDirectory("registered"), `${sha256(id)}.json`);

  #getRecordFile = (kind: "moved" | "read", id: string, key: string) =>
    path.join(this.#getDirectory(kind), sha256(id), `${sha256(key)}.json`);

  #readValidatedRecord<Value>(file: string, schema: z.ZodType<Value>, consequence: string): Value | undefined {
    const emitWarning = (text: string) => this.#options.onEvent?.({ type: "message", level: "warning", text });
    return readRecord(file, {
      parse: (stored) => schema.safeParse(stored).data,
      onCorruptFile: () => quarantineFile(file, consequence, emitWarning),
    });
  }

  #readRegistration(file: string): Registration | undefined {
    return this.#readValidatedRecord(file, registrationSchema, "Register that program again to get its updates.");
  }

  #writePrivateRecord(file: string, value: object): void {
    for (const directory of [this.#c9.stateFolder, getUpdatesDirectory(this.#c9)]) createPrivateDirectory(directory);
    writeRecord(file, value);
  }

  getRegistration(id: string): Registration | undefined {
    return this.#readRegistration(this.#getRegistrationFile(id));
  }

  listRegistrations(): Registration[] {
    const directory = this.#getDirectory("registered");
    return listRecordNames(directory).flatMap(
      (name) => this.#readRegistration(path.join(directory, `${name}.json`)) ?? [],
    );
  }

  /** Merges `registration` into the stored record, then saves and returns the result. Omitted fields are unchanged. */
  saveRegistration(registration: Registration): Registration {
    const merged = mergeRegistrations(this.getRegistration(registration.id), registration);
    this.#writePrivateRecord(this.#getRegistrationFile(merged.id), merged);
    return merged;
  }

  deleteRegistration(id: string): void {
    fs.rmSync(this.#getRegistrationFile(id), { force: true });
    for (const kind of ["moved", "read"] as const) {
      fs.rmSync(path.join(this.#getDirectory(kind), sha256(id)), { recursive: true, force: true });
    }
  }

  /** Writes `request` to the `inbox` directory. The file name starts with a timestamp, so requests sort by time. */
  enqueueRequest(request: z.infer<typeof requestSchema>): void {
    const inbox = getInboxDirectory(this.#c9);
    const file = path.join(inbox, `${Date.now()}-${randomUUID()}.json`);
    this.#writePrivateRecord(file, request);
    if (!isRoot()) return;
    // The script may run as root through sudo, while the session that reads `inbox` runs as an unprivileged user.
    const { uid, gid } = fs.statSync(this.#c9.stateFolder);
    for (const createdPath of [getUpdatesDirectory(this.#c9), inbox, file]) fs.lchownSync(createdPath, uid, gid);
  }

  /** Applies the JSON-encoded `requests`. An `installation` field that equals `anonymousId` is not saved. */
  applyRequests(requests: readonly string[], anonymousId: string | undefined): void {
    const isRemovedById = new Map<string, boolean | undefined>();
    for (const request of requests) {
      const { remove, installation, ...details } = requestSchema.parse(JSON.parse(request));
      isRemovedById.set(details.id, remove);
      if (!remove)
        this.saveRegistration({ ...details, installation: installation === anonymousId ? undefined : installation });
    }
    // Delete a registration only if the last request for `id` has `remove: true`. Otherwise an upgrade that
    // unregisters and re-registers the program would reset the read status of the messages.
    for (const [id, remove] of isRemovedById) if (remove) this.deleteRegistration(id);
  }

  /** Follows the accepted repository URL changes of the program `id`, starting at `url`, and returns the final URL. */
  resolveMoves(id: string, url: string, visitedUrls = new Set<string>()): string {
    const move = this.#readValidatedRecord(
      this.#getRecordFile("moved", id, url),
      moveSchema,
      "A repository's move will be offered again.",
    );
    return move && !visitedUrls.add(url).has(move.to) ? this.resolveMoves(id, move.to, visitedUrls) : url;
  }

  recordMove(id: string, from: string, to: string): void {
    this.deleteMove(id, to);
    this.#writePrivateRecord(this.#getRecordFile("moved", id, from), { to });
  }

  deleteMove(id: string, from: string): void {
    fs.rmSync(this.#getRecordFile("moved", id, from), { force: true });
  }

  isMessageRead(id: string, message: string): boolean {
    return (
      this.#readValidatedRecord(
        this.#getRecordFile("read", id, message),
        z.object({}),
        "A message will show again.",
      ) !== undefined
    );
  }

  markMessageRead(id: string, message: string): void {
    this.#writePrivateRecord(this.#getRecordFile("read", id, message), {});
  }
}
