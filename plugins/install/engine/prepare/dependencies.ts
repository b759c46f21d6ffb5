// Tracks the dependencies of prefetched and cached results, and invalidates a result when a dependency changes.

/** A value that a cached result was computed from. */
export interface Dependency {
  key: string;
  /** The JSON-serialized return value of `getFingerprint` at the time that the result was computed. */
  fingerprint: Promise<string | undefined>;
  getFingerprint(): unknown;
}

/** Returns the JSON text of `getValue()`. A synchronous value is serialized immediately, before it can be mutated. */
async function serializeFingerprint(getValue: () => unknown): Promise<string | undefined> {
  const value = getValue();
  return JSON.stringify(value instanceof Promise ? await value : value);
}

/**
 * Returns whether all fingerprints of `dependencies` are unchanged. If `getFingerprint` throws, the dependency is
 * treated as changed.
 */
export async function validateDependencies(dependencies: readonly Dependency[]): Promise<boolean> {
  const outcomes = await Promise.allSettled(
    dependencies.map(
      async ({ fingerprint, getFingerprint }) => (await fingerprint) === (await serializeFingerprint(getFingerprint)),
    ),
  );
  return outcomes.every((outcome) => outcome.status === "fulfilled" && outcome.value);
}

/** The dependencies of one result. If a key is added twice, the first fingerprint is retained. */
export class DependencySet {
  readonly #byKey = new Map<string, Dependency>();

  /**
   * Adds a dependency named `key`. `observed` is the fingerprint of the value that the computation used, and defaults to
   * the result of `getFingerprint()`.
   */
  trackDependency(key: string, getFingerprint: () => unknown, observed?: unknown): void {
    if (this.#byKey.has(key)) return;
    const fingerprint = serializeFingerprint(observed === undefined ? getFingerprint : () => observed);
    // Prevents an unhandled rejection, because `validateDependencies`, which awaits `fingerprint`, may never be called.
    fingerprint.catch(() => {});
    this.#byKey.set(key, { key, fingerprint, getFingerprint });
  }

  trackCondition(isTrue: () => unknown): void {
    this.trackDependency(`condition:${this.#byKey.size}`, async () => Boolean(await isTrue()), true);
  }

  listDependencies(): Dependency[] {
    return [...this.#byKey.values()];
  }
}

/** Returns a counter that increases whenever the machine may have changed. */
type RevisionGetter = () => number;

/** A computation, with the revision at which it started and the dependencies that it tracks. */
export class TrackedResult<Value> {
  readonly dependencies = new DependencySet();
  readonly value: Promise<Value>;
  readonly #revision: number;
  readonly #getRevision: RevisionGetter;

  constructor(getRevision: RevisionGetter, compute: (result: TrackedResult<Value>) => Promise<Value>) {
    this.#getRevision = getRevision;
    this.#revision = getRevision();
    this.value = compute(this);
  }

  /** Makes any later revision invalidate this result. Used when the inputs of the computation are unknown. */
  trackRevision(): void {
    this.dependencies.trackDependency("revision", this.#getRevision, this.#revision);
  }

  /**
   * Returns true if the revision is unchanged. Otherwise, returns true only if `value` resolves and no fingerprint in
   * `dependencies` has changed.
   */
  async isValid(): Promise<boolean> {
    if (this.#getRevision() === this.#revision) return true;
    // Validates before awaiting `value`, so that no caller waits for a computation that is already stale.
    const trackedSoFar = this.dependencies.listDependencies();
    if (!(await validateDependencies(trackedSoFar))) return false;
    return this.value.then(
      () => validateDependencies(this.dependencies.listDependencies().slice(trackedSoFar.length)),
      () => false,
    );
  }
}

/** Memoizes results by an owner, such as a manager or an item, and a key. An invalid result is computed again. */
export class ResultCache<Value> {
  readonly #resultsByOwner = new WeakMap<object, Map<string, TrackedResult<Value>>>();
  readonly #getRevision: RevisionGetter;
  readonly #cachesFailures: boolean;

  constructor(getRevision: RevisionGetter, { cachesFailures = true } = {}) {
    this.#getRevision = getRevision;
    this.#cachesFailures = cachesFailures;
  }

  async get(owner: object, key: string, compute: (result: TrackedResult<Value>) => Promise<Value>): Promise<Value> {
    const results = this.#resultsByOwner.get(owner) ?? new Map<string, TrackedResult<Value>>();
    this.#resultsByOwner.set(owner, results);
    const cached = results.get(key);
    if (cached && (await cached.isValid())) return cached.value;
    // A concurrent caller replaced the entry during the validation.
    if (results.get(key) !== cached) return this.get(owner, key, compute);
    const result = new TrackedResult(this.#getRevision, compute);
    results.set(key, result);
    if (!this.#cachesFailures) result.value.catch(() => results.get(key) === result && results.delete(key));
    return result.value;
  }
}
