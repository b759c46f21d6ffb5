import { FitoutError } from "../../core/util/errors.ts";
import type { Emit, PluginApi, PluginConstructor } from "../../core/host/types.ts";
import type { InstallEvent, Manifest } from "../install/engine/types.ts";
import { ManifestBuilder } from "./manifest-builder.ts";
import type { SessionCallback, InstallerEvents, Session, SessionEvents, SessionTask } from "./types.ts";

export interface SessionEnvironment {
  Plugin: PluginConstructor;
  /** Emits an event on the `installer` service. */
  emitOnInstaller: Emit<InstallerEvents>;
  outputLimit: number;
}

/** The mutable state of a session. `api` is the frozen object that is passed to a Cloud9 script. */
export class SessionState {
  readonly api: Session;
  readonly manifestBuilder: ManifestBuilder;
  /** Resolves when `start` is first called. */
  readonly started: Promise<void>;
  readonly #environment: SessionEnvironment;
  readonly #emit: Emit<SessionEvents>;
  #abortController = new AbortController();
  #callbacks: SessionCallback[] = [];
  #output = "";
  #lastTask: SessionTask | undefined;
  #executing = false;
  #stopped = false;
  /** Whether a plugin created the session, in which case no front end displays the session. */
  requested = false;
  /** Whether `install()` rejects further tasks. */
  sealed = false;
  /** Whether the session may run: no `beforeStart` listener deferred the session, or `start` received `force`. */
  admitted = false;
  /** Resumes the session. Defined only while a `beforeStart` listener defers the session. */
  release: (() => void) | undefined;
  package: Session["package"];
  process: unknown;

  constructor(manifest: Manifest, name: string, environment: SessionEnvironment) {
    this.manifestBuilder = new ManifestBuilder(manifest);
    this.package = { name, version: manifest.version };
    this.#environment = environment;
    const plugin = new environment.Plugin<SessionEvents>("fitout", []);
    this.#emit = plugin.getEmitter();
    let resolveStartPromise: () => void;
    this.started = new Promise((resolve) => (resolveStartPromise = resolve));

    const install = (...args: unknown[]) => {
      if (!this.sealed) return this.manifestBuilder.addTask(args, install);
      const hint = "Call session.start() after the last session.install().";
      const error = new FitoutError("EUSAGE", "session.install() was called after the session had started", { hint });
      // A late `install()` call is made from a timer or callback, where a throw would crash the process. So cancel the
      // session with `error` instead, unless `#stopped` is set.
      if (this.#stopped) throw error;
      this.cancel(error);
    };
    const members = {
      install,
      start: (callback?: SessionCallback | null, force?: boolean) => {
        if (typeof callback === "function") this.onStopped(callback);
        resolveStartPromise();
        if (!force) return;
        this.admitted = true;
        this.release?.();
      },
      abort: (callback?: () => void) => {
        if (this.#stopped) return void (callback && process.nextTick(callback));
        if (callback) this.onStopped(() => callback());
        this.cancel(new FitoutError("ECANCELLED", `session "${this.package.name}" was cancelled by session.abort()`));
      },
    };
    const getters = {
      package: () => ({ ...this.package }),
      requestedBy: () => manifest.requestedBy,
      tasks: () => [...manifest.tasks],
      executing: () => this.#executing,
      output: () => this.#output.slice(-environment.outputLimit),
      process: () => this.process,
      lastTask: () => this.#lastTask,
    };
    for (const [key, get] of Object.entries(getters)) Object.defineProperty(members, key, { get, enumerable: true });
    for (const key of ["introduction", "preInstallScript", "postInstallScript"]) {
      const setField = (value: unknown) => void (manifest[key] = value);
      Object.defineProperty(members, key, { get: () => manifest[key], set: setField, enumerable: true });
    }
    this.api = plugin.freezePublicAPI(members as unknown as Omit<Session, keyof PluginApi>);
  }

  get signal(): AbortSignal {
    return this.#abortController.signal;
  }

  get stopped(): boolean {
    return this.#stopped;
  }

  /** Whether any callback is registered for the session's result. */
  get hasCallbacks(): boolean {
    return this.#callbacks.length > 0;
  }

  cancel(reason: FitoutError): void {
    this.#abortController.abort(reason);
  }

  onStopped(callback: SessionCallback): void {
    this.#callbacks.push(callback);
  }

  /**
   * Clears `#stopped` and replaces `#abortController` if the session has stopped, so that the install
   * can be retried.
   */
  resetForRetry(): void {
    if (this.#stopped) this.#abortController = new AbortController();
    this.#stopped = false;
  }

  markSessionRunning(): void {
    this.#executing = true;
    this.#emit("run");
    this.#environment.emitOnInstaller("start", { session: this.api });
  }

  handleEvent(event: InstallEvent): void {
    if (event.type === "step-end") this.process = undefined;
    if (event.type === "output") {
      const { outputLimit } = this.#environment;
      this.#output += event.text;
      if (this.#output.length > 2 * outputLimit) this.#output = this.#output.slice(-outputLimit);
      this.#emit("data", { data: event.text, process: this.process });
    }
    if (event.type === "task-start") {
      const task = (this.#lastTask = this.manifestBuilder.manifest.tasks[event.index]!);
      const { install, ...options } = task;
      const eachEvent = { session: this.api, task, options };
      this.#emit("each", eachEvent);
      this.#environment.emitOnInstaller("each", eachEvent);
    }
  }

  stop(error: FitoutError | undefined): void {
    this.#stopped = this.sealed = true;
    this.#executing = false;
    this.process = undefined;
    // Use `nextTick`, so that an exception in a callback is not reported as an install failure.
    for (const callback of this.#callbacks.splice(0)) process.nextTick(callback, error);
    this.#emit("stop", error);
    this.#environment.emitOnInstaller("stop", { session: this.api, error });
  }
}
