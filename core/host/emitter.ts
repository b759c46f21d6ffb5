import { EventEmitter } from "eventemitter3";
import { FitoutError } from "../util/errors.ts";
import type { Owner } from "./types.ts";

export type Listener = (...args: never[]) => unknown;

/** The arguments of one `emit` call, and the last listener result that was not `undefined`. */
interface Dispatch {
  args: unknown[];
  result?: unknown;
}

interface Subscription {
  (dispatch: Dispatch): void;
  listener: Listener;
  remove(): void;
}

/** Registers `cleanUp` to run when `owner` unloads. Returns a function that unregisters `cleanUp`. */
function registerCleanUp(owner: Owner | undefined, cleanUp: () => void): () => void {
  const unregister = owner?.addOther(cleanUp);
  return typeof unregister === "function" ? (unregister as () => void) : () => {};
}

/** Extends eventemitter3 with Cloud9's listener owners, return values, sticky events and listener limit. */
export class Emitter {
  readonly #events = new EventEmitter<string>();
  readonly #sticky = new Map<string, Map<Owner | undefined, { event: unknown; unregister(): void }>>();
  readonly #describeSource: () => string;
  #maxListeners = 10;

  constructor(describeSource: () => string) {
    this.#describeSource = describeSource;
  }

  /** Sets the maximum listener count per event. A `limit` of 0 means unlimited, as in Node's `EventEmitter`. */
  setMaxListeners(limit: number): void {
    if (!(limit >= 0)) throw new RangeError(`setMaxListeners: "limit" must be 0 or more, not ${limit}`);
    this.#maxListeners = limit || Infinity;
  }

  addListener(name: string, listener: Listener, owner: Owner | undefined, once: boolean): void {
    if (typeof listener !== "function")
      throw new TypeError(`the listener for "${name}" must be a function, not ${typeof listener}`);
    const stickyEvents = [...(this.#sticky.get(name)?.values() ?? [])];
    const isSatisfiedByReplay = once && stickyEvents.length > 0;
    if (!isSatisfiedByReplay && this.#events.listenerCount(name) >= this.#maxListeners) {
      throw new FitoutError(
        "ELISTENERS",
        `${this.#describeSource()} already has ${this.#maxListeners} listeners for "${name}"`,
        {
          hint: "Remove unused listeners, or raise the limit with emit.setMaxListeners().",
        },
      );
    }
    this.emit("newListener", name, listener);
    const subscription = this.#addSubscription(name, listener, owner, once);
    for (const { event } of stickyEvents) subscription({ args: [event] });
  }

  removeListener(name: string, listener: Listener): void {
    this.#getSubscriptions(name)
      .findLast((subscription) => subscription.listener === listener)
      ?.remove();
  }

  getListeners(name: string): Listener[] {
    return this.#getSubscriptions(name).map(({ listener }) => listener);
  }

  emit(name: string, ...args: unknown[]): unknown {
    const dispatch: Dispatch = { args };
    this.#events.emit(name, dispatch);
    return dispatch.result;
  }

  /** Returns one thunk per listener of `name`, so that the caller can invoke every listener even if one throws. */
  getListenerCalls(name: string): (() => void)[] {
    return this.#getSubscriptions(name).map((subscription) => () => subscription({ args: [] }));
  }

  emitSticky(name: string, event?: unknown, owner?: Owner): unknown {
    const values = this.#sticky.get(name) ?? new Map<Owner | undefined, { event: unknown; unregister(): void }>();
    this.#sticky.set(name, values);
    values.get(owner)?.unregister();
    values.set(owner, { event, unregister: registerCleanUp(owner, () => values.delete(owner)) });
    return this.emit(name, event);
  }

  clearSticky(name: string): void {
    for (const value of this.#sticky.get(name)?.values() ?? []) value.unregister();
    this.#sticky.delete(name);
  }

  #getSubscriptions(name: string): Subscription[] {
    return this.#events.listeners(name) as Subscription[];
  }

  #addSubscription(name: string, listener: Listener, owner: Owner | undefined, once: boolean): Subscription {
    let isActive = true;
    const removeSubscription = () => {
      if (!isActive) return;
      isActive = false;
      unregister();
      this.#events.off(name, subscription);
      this.emit("removeListener", name, listener);
    };
    const invokeListener = (dispatch: Dispatch) => {
      // An `emit` call iterates over a snapshot of the listeners, which can include an already removed listener.
      if (!isActive) return;
      if (once) removeSubscription();
      const result = listener(...(dispatch.args as never[]));
      if (result !== undefined) dispatch.result = result;
    };
    const subscription = Object.assign(invokeListener, { listener, remove: removeSubscription });
    const unregister = registerCleanUp(owner, removeSubscription);
    this.#events.on(name, subscription);
    return subscription;
  }
}
