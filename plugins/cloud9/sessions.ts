import path from "node:path";
import { FitoutError, toFitoutError } from "../../core/util/errors.ts";
import { getCallerLocation, type CallSite } from "../../core/util/stack.ts";
import type { Services } from "../../core/host/types.ts";
import { combineSignals, raceWithSignal } from "../../core/util/async.ts";
import type { Installable, InstallOptions, InstallResult, LoadedInstaller, Source } from "../install/engine/types.ts";
import type { Installation } from "../../sdk/contract/state.ts";
import { loadScript, populateSession, type ScriptEnvironment } from "./scripts.ts";
import { SessionState, type SessionEnvironment } from "./session.ts";
import type { SessionCallback, InstallerScript, Version } from "./types.ts";

/** The property key that attaches a `SessionState` to a `Source`, so that `wrapInstall` can retrieve the session. */
const SESSION = Symbol("session");
type TaggedSource = Source & { [SESSION]?: SessionState };

type Proceed = (options: InstallOptions) => Promise<InstallResult>;

/** The arguments and call site of a `createSession` call. */
export interface SessionRequest {
  name: string;
  version: Version | undefined;
  script: InstallerScript;
  call: CallSite;
}

export type SessionsOptions = SessionEnvironment & ScriptEnvironment & Pick<Services, "c9" | "engine" | "loader">;

/** Creates and tracks the Cloud9 session of every install in a host. */
export class Sessions {
  readonly active = new Set<SessionState>();
  readonly deferred = new Map<SessionState, Installable>();
  /** The session that most recently started a step. Installs are serialized, so `current` is the running session. */
  current: { session: SessionState; onEvent: InstallOptions["onEvent"] } | undefined;
  readonly #environment: SessionsOptions;
  readonly #byInstaller = new WeakMap<LoadedInstaller, SessionState>();
  readonly #loading = new Set<SessionState>();
  readonly #inFlight = new Set<Promise<unknown>>();
  /** The operations that `waitUntilIdle` awaits: unfinished sessions that plugins requested, and loading reinstalls. */
  readonly #pendingOperations = new Map<object, { done: Promise<void>; resolve(): void }>();
  readonly #unreportedErrors = new Map<string, FitoutError>();
  #closeError: FitoutError | undefined;

  constructor(environment: SessionsOptions) {
    this.#environment = environment;
  }

  async readScript(file: string): Promise<Source> {
    const { script, version } = await loadScript(file, this.#environment.loader);
    const directory = path.dirname(file);
    const session = this.#createSession({ version, tasks: [] }, path.basename(directory));
    this.#loading.add(session);
    await populateSession(session, script, file, this.#environment).finally(() => this.#loading.delete(session));
    return createSource(session, file, { folder: directory, file });
  }

  /** Runs a plugin's `script` in a new session, and returns the session. Relative paths resolve against `c9.home`. */
  requestSession({ name, version, script, call }: SessionRequest, force: boolean, callback?: SessionCallback | null) {
    const session = this.#createSession({ name, version, requestedBy: getCallerLocation(call)?.file, tasks: [] }, name);
    if (callback) session.onStopped(callback);
    this.#runRequestedSession(session, force, async () => {
      await populateSession(session, script, undefined, this.#environment);
      return createSource(session, name, { folder: this.#environment.c9.home, identity: `session:${name}` });
    });
    return session.api;
  }

  /** Reads the installer of the installation `id` from `file`, and runs the installer with `force: true`. */
  rerunInstallation({ id, name, file }: Installation): void {
    const token = {};
    const runInstallerSource = (source: TaggedSource) => {
      const session = source[SESSION] ?? this.#createSession({ ...source.manifest }, name);
      const taggedSource = { ...source, manifest: { ...source.manifest, name }, id, [SESSION]: session };
      this.#runRequestedSession(session, true, async () => taggedSource);
    };
    const reportReadError = (error: Error) =>
      this.#runRequestedSession(this.#createSession({ tasks: [] }, name), true, () => Promise.reject(error));
    this.#addPendingOperation(token);
    void this.#trackPromise(this.#environment.engine.read(file!).then(runInstallerSource, reportReadError)).then(() =>
      this.#resolvePendingOperation(token),
    );
  }

  wrapInstall(installer: LoadedInstaller, options: InstallOptions, proceed: Proceed): Promise<InstallResult> {
    const session = this.#getSession(installer);
    session.resetForRetry();
    this.active.add(session);
    const attempt: Promise<InstallResult> = this.#waitUntilStartAllowed(
      session,
      installer,
      options,
      () => attempt,
    ).then((admittedOptions) =>
      proceed({
        ...admittedOptions,
        onEvent: (event) => {
          if (event.type === "start" && !admittedOptions.signal?.aborted) session.markSessionRunning();
          if (event.type === "step-start") this.current = { session, onEvent: admittedOptions.onEvent };
          admittedOptions.onEvent?.(event);
          session.handleEvent(event);
        },
      }),
    );
    return this.#trackPromise(this.#stopSessionWhenSettled(session, attempt));
  }

  async waitUntilIdle(): Promise<FitoutError[]> {
    while (this.#pendingOperations.size > 0) {
      await Promise.all([...this.#pendingOperations.values()].map(({ done }) => done));
      // A session's callback may request another session.
      await new Promise(setImmediate);
    }
    const failures = [...this.#unreportedErrors.values()];
    this.#unreportedErrors.clear();
    return failures;
  }

  async close(): Promise<void> {
    this.#closeError = new FitoutError("ECANCELLED", "the session was cancelled because the host is closed");
    for (const session of [...this.active, ...this.#loading]) session.cancel(this.#closeError);
    await Promise.allSettled(this.#inFlight);
  }

  #createSession(manifest: Source["manifest"], name: string): SessionState {
    const session = new SessionState(manifest, name, this.#environment);
    if (this.#closeError) session.cancel(this.#closeError);
    return session;
  }

  #getSession(installer: LoadedInstaller): SessionState {
    const { source, name, version } = installer;
    const session =
      (source as TaggedSource)[SESSION] ??
      this.#byInstaller.get(installer) ??
      this.#createSession({ ...source.manifest }, name);
    this.#byInstaller.set(installer, session);
    session.sealed = true;
    session.package = { name, version };
    return session;
  }

  #runRequestedSession(session: SessionState, force: boolean, readSource: () => Promise<Source>): void {
    this.#addPendingOperation(session);
    session.requested = true;
    this.active.add(session);
    const runInstaller = async () => {
      const installer = await this.#environment.engine.open(await readSource());
      return installer.install({ force }).finally(() => installer.close());
    };
    this.#trackPromise(this.#stopSessionWhenSettled(session, runInstaller())).catch(() => {});
  }

  /** Emits `beforeStart`, and waits while a listener defers `session`. Returns the options for the install. */
  async #waitUntilStartAllowed(
    session: SessionState,
    installer: LoadedInstaller,
    callerOptions: InstallOptions,
    attempt: () => Promise<InstallResult>,
  ): Promise<InstallOptions> {
    let options = mergeOptions(callerOptions, { signal: session.signal });
    if (session.admitted) return options;
    const released = new Promise<void>((resolve) => (session.release = resolve));
    const { name, version, introduction, tasks } = installer;
    const runInstallSession = async (overrides: InstallOptions = {}) => {
      if (!session.release) return installer.install(overrides);
      options = mergeOptions(options, overrides);
      session.api.start(null, true);
      session.release = undefined;
      await released;
      return attempt();
    };
    const installable = Object.freeze({
      name,
      version,
      introduction,
      tasks,
      install: runInstallSession,
      plan: installer.plan,
    });
    try {
      this.deferred.set(session, installable);
      const { api, requested } = session;
      if (this.#environment.emitOnInstaller("beforeStart", { session: api, installable, requested }) === false) {
        if (!session.admitted) this.#resolvePendingOperation(session);
        // A cancelled session is still passed to the engine, which emits the final events that the caller expects.
        await raceWithSignal(released, options.signal!).catch(() => {});
      }
    } finally {
      this.deferred.delete(session);
      session.release = undefined;
    }
    session.admitted = true;
    return options;
  }

  async #stopSessionWhenSettled<Result>(session: SessionState, work: Promise<Result>): Promise<Result> {
    let failure: FitoutError | undefined;
    try {
      return await work;
    } catch (error) {
      throw (failure = toFitoutError(error));
    } finally {
      if (!session.stopped) this.#stopSession(session, failure);
    }
  }

  #stopSession(session: SessionState, failure: FitoutError | undefined): void {
    this.active.delete(session);
    if (this.current?.session === session) this.current = undefined;
    if (failure && this.#pendingOperations.has(session) && !session.hasCallbacks)
      this.#unreportedErrors.set(session.package.name, failure);
    this.#resolvePendingOperation(session);
    session.stop(failure);
  }

  #addPendingOperation(work: object): void {
    let resolve!: () => void;
    this.#pendingOperations.set(work, { done: new Promise((settle) => (resolve = settle)), resolve });
  }

  #resolvePendingOperation(work: object): void {
    this.#pendingOperations.get(work)?.resolve();
    this.#pendingOperations.delete(work);
  }

  #trackPromise<Result>(work: Promise<Result>): Promise<Result> {
    this.#inFlight.add(work);
    return work.finally(() => this.#inFlight.delete(work));
  }
}

function createSource(session: SessionState, label: string, sourceFields: Omit<Source, "manifest">): TaggedSource {
  const { manifestBuilder } = session;
  return {
    ...sourceFields,
    isScript: true,
    manifest: manifestBuilder.manifest,
    locate: (keys) => manifestBuilder.locateField(keys, label),
    [SESSION]: session,
  };
}

/** Returns `first` overridden by `second`, except that the `onEvent` listeners and `signal` values are combined. */
function mergeOptions(first: InstallOptions, second: InstallOptions): InstallOptions {
  return {
    ...first,
    ...second,
    signal: combineSignals(first.signal, second.signal),
    onEvent(event) {
      first.onEvent?.(event);
      second.onEvent?.(event);
    },
  };
}
