import { PathMap } from "../disk/path-map.ts";
import type { Installation } from "../../../../sdk/contract/state.ts";
import type { Claim, ReceiptDelta, Header, Receipt, RecordedChange } from "./receipt.ts";
import type { Installed } from "./receipt-file.ts";
import type { ReceiptReader } from "./store.ts";

/** A claim or change (`item`), together with the installation `id` and the `receipt` that own `item`. */
export interface OwnedItem<Item> {
  id: string;
  receipt: Receipt;
  item: Item;
}

/** Maps each key to the items that claim the key, oldest first. */
class OwnershipStacks<Item> {
  readonly #stacks = new PathMap<OwnedItem<Item>[]>();
  readonly #getKey: (item: Item) => string;

  constructor(getKey: (item: Item) => string) {
    this.#getKey = getKey;
  }

  getStack(key: string): readonly OwnedItem<Item>[] {
    return this.#stacks.get(key) ?? [];
  }

  /** Returns the items that have the same key as `item` and are later in the stack. */
  listItemsAbove(item: Item): OwnedItem<Item>[] {
    const stack = this.getStack(this.#getKey(item));
    return stack.slice(stack.findIndex((owned) => owned.item === item) + 1);
  }

  forEach(visit: (owned: OwnedItem<Item>) => void): void {
    for (const stack of this.#stacks.values()) stack.forEach(visit);
  }

  find(predicate: (owned: OwnedItem<Item>) => boolean): OwnedItem<Item> | undefined {
    for (const stack of this.#stacks.values()) {
      const found = stack.findLast(predicate);
      if (found) return found;
    }
    return undefined;
  }

  add(owned: OwnedItem<Item>): void {
    const stack = this.#stacks.get(this.#getKey(owned.item));
    if (!stack) this.#stacks.set(this.#getKey(owned.item), [owned]);
    else stack.splice(stack.findLastIndex((other) => other.receipt.time <= owned.receipt.time) + 1, 0, owned);
  }

  remove(item: Item): void {
    const stack = this.#stacks.get(this.#getKey(item)) ?? [];
    const index = stack.findLastIndex((owned) => owned.item === item);
    if (index >= 0) stack.splice(index, 1);
    if (stack.length === 0) this.#stacks.delete(this.#getKey(item));
  }
}

interface LedgerIndex {
  claims: OwnershipStacks<Claim>;
  changes: OwnershipStacks<RecordedChange>;
}

/** The receipts in memory. Installations are loaded lazily, and changes can be rolled back until `commit`. */
export class Ledger {
  readonly #installed = new Map<string, Installed | undefined>();
  #builtIndex: LedgerIndex | undefined;
  #isFullyLoaded = false;
  readonly #inverses: (() => void)[] = [];
  readonly #dirty = new Map<string, Set<string>>();
  readonly #releasedOriginals: string[] = [];
  #lastTime: number | undefined;
  readonly #store: ReceiptReader;

  constructor(store: ReceiptReader) {
    this.#store = store;
  }

  /** Clears the cached receipts. There must be no uncommitted changes. */
  reload(): void {
    this.#installed.clear();
    this.#isFullyLoaded = false;
    this.#builtIndex = this.#lastTime = undefined;
  }

  get(id: string): Installed | undefined {
    if (!this.#installed.has(id)) this.#installed.set(id, this.#isFullyLoaded ? undefined : this.#store.read(id));
    return this.#installed.get(id);
  }

  all(): Installed[] {
    if (!this.#isFullyLoaded) for (const id of this.#store.listIds()) this.get(id);
    this.#isFullyLoaded = true;
    return [...this.#installed.values()].filter((installed) => installed !== undefined);
  }

  list(): Installation[] {
    const summaries = this.all().map(({ header, receipts }) => {
      const { id, name, version, complete, file, folder: directory, updatedAt, metadata } = header;
      const tasks = [...receipts.values()];
      const needs = [...new Set(tasks.flatMap((receipt) => receipt.needs))];
      return {
        id,
        name,
        version,
        complete,
        file,
        folder: directory,
        updatedAt,
        tasks: tasks.map((task) => task.name),
        needs,
        metadata,
      };
    });
    return summaries.sort((a, b) => (a.name === b.name ? (a.id < b.id ? -1 : 1) : a.name < b.name ? -1 : 1));
  }

  /** Returns the name and directory of installation `id`. The directory distinguishes checkouts with the same name. */
  formatInstallationName(id: string): string {
    const { name = id, folder: directory } = this.get(id)?.header ?? {};
    return directory === undefined ? name : `${name} (${directory})`;
  }

  /**
   * Returns the ownership index.
   * It is built lazily, because it loads every claim and is mainly used on replacement.
   */
  get index(): LedgerIndex {
    if (!this.#builtIndex) {
      this.#builtIndex = {
        claims: new OwnershipStacks((claim) => claim.path),
        changes: new OwnershipStacks((change) => `${change.manager}\0${change.key}`),
      };
      for (const { header, receipts } of this.all())
        for (const receipt of receipts.values()) this.#indexReceipt(header.id, receipt);
    }
    return this.#builtIndex;
  }

  /** Returns a timestamp later than that of every receipt, even if the system clock was set back. */
  allocateTimestamp(): number {
    this.#lastTime ??= this.all()
      .flatMap(({ receipts }) => [...receipts.values()])
      .reduce((latest, { time }) => Math.max(latest, time), 0);
    return (this.#lastTime = Math.max(Date.now(), this.#lastTime + 0.001));
  }

  /**
   * Sets the `header` of installation `id`.
   * If `header` is `undefined`, removes the installation, which must be empty.
   */
  setHeader(id: string, header: Header | undefined): void {
    const previous = this.get(id);
    this.#installed.set(id, header && { header, receipts: previous?.receipts ?? new Map<string, Receipt>() });
    this.#recordChange(id, undefined, () => this.#installed.set(id, previous));
  }

  add(id: string, receipt: Receipt): void {
    const displaced = this.get(id)?.receipts.get(receipt.key);
    // Build the index now: `displaced` must remain indexed until it is passed to `remove`.
    if (displaced) void this.index;
    this.get(id)?.receipts.set(receipt.key, receipt);
    this.#indexReceipt(id, receipt);
    this.#recordChange(id, receipt.key, () => {
      this.#unindexReceipt(receipt);
      if (displaced) this.get(id)?.receipts.set(receipt.key, displaced);
      else this.get(id)?.receipts.delete(receipt.key);
    });
  }

  remove(id: string, receipt: Receipt): void {
    const receipts = this.get(id)?.receipts;
    const isListed = receipts?.get(receipt.key) === receipt;
    void this.index;
    if (isListed) receipts.delete(receipt.key);
    this.#unindexReceipt(receipt);
    this.#recordChange(id, receipt.key, () => {
      if (isListed) receipts.set(receipt.key, receipt);
      this.#indexReceipt(id, receipt);
    });
  }

  /**
   * Assigns `fields` to `item`, which is `receipt` or a claim or change in `receipt`.
   * A rollback reverts the update.
   */
  updateItem<Item extends object>({ id, receipt, item }: OwnedItem<Item>, fields: Partial<Item>): void {
    const oldFields = Object.fromEntries(Object.keys(fields).map((key) => [key, item[key as keyof Item]]));
    Object.assign(item, fields);
    this.#recordChange(id, receipt.key, () => Object.assign(item, oldFields));
  }

  addClaim(id: string, receipt: Receipt, claim: Claim): void {
    this.index.claims.add({ id, receipt, item: claim });
    receipt.claims.push(claim);
    this.#recordChange(id, receipt.key, () => {
      receipt.claims.pop();
      this.index.claims.remove(claim);
    });
  }

  removeClaims(id: string, receipt: Receipt, removedClaims: ReadonlySet<Claim>): void {
    const { claims } = this.index;
    const oldClaims = receipt.claims;
    receipt.claims = oldClaims.filter((claim) => !removedClaims.has(claim));
    for (const claim of removedClaims) claims.remove(claim);
    this.#recordChange(id, receipt.key, () => {
      receipt.claims = oldClaims;
      for (const item of removedClaims) claims.add({ id, receipt, item });
    });
  }

  /** Schedules the backup file `saved`, a path relative to `originals/`, for deletion after the commit. */
  releaseOriginal(saved: string): void {
    this.#releasedOriginals.push(saved);
    this.#inverses.push(() => this.#releasedOriginals.pop());
  }

  createSavepoint(): number {
    return this.#inverses.length;
  }

  rollBack(savepoint: number): void {
    for (const inverse of this.#inverses.splice(savepoint).reverse()) inverse();
    if (savepoint === 0) this.#dirty.clear();
  }

  /** Passes the uncommitted changes to `write`. The changes cannot be rolled back afterwards. */
  commit(write: (delta: ReceiptDelta) => void, force: boolean): void {
    const installations = [...this.#dirty].map(([id, keys]) => {
      const installed = this.get(id);
      const receipts = [...keys].flatMap((key) => installed?.receipts.get(key) ?? []);
      const removed = [...keys].filter((key) => !installed?.receipts.has(key));
      return { id, header: installed?.header, receipts, removed };
    });
    if (installations.length > 0 || force) write({ installations, released: [...this.#releasedOriginals] });
    this.#dirty.clear();
    this.#inverses.length = this.#releasedOriginals.length = 0;
  }

  #recordChange(id: string, key: string | undefined, inverse: () => void): void {
    const keys = this.#dirty.get(id) ?? new Set();
    this.#dirty.set(id, key === undefined ? keys : keys.add(key));
    this.#inverses.push(inverse);
  }

  #indexReceipt(id: string, receipt: Receipt): void {
    if (!this.#builtIndex) return;
    const { claims, changes } = this.#builtIndex;
    for (const item of receipt.claims) claims.add({ id, receipt, item });
    for (const item of receipt.changes) if (item.key !== undefined) changes.add({ id, receipt, item });
  }

  #unindexReceipt(receipt: Receipt): void {
    for (const claim of receipt.claims) this.#builtIndex?.claims.remove(claim);
    for (const change of receipt.changes) this.#builtIndex?.changes.remove(change);
  }
}
