type Errback<Value> = (error?: unknown, value?: Value) => void;
type Callable = (...args: never[]) => unknown;

/** A promise with the methods of async-future. */
export interface Future<Value = unknown> extends PromiseLike<Value> {
  then<Next = Value, Other = never>(
    onValue?: ((value: Value) => Next | PromiseLike<Next>) | null,
    onError?: ((error: unknown) => Other | PromiseLike<Other>) | null,
  ): Future<Next | Other>;
  catch<Other>(onError: (error: unknown) => Other | PromiseLike<Other>): Future<Value | Other>;
  finally(callback: () => unknown): Future<Value>;
  /** Terminates a chain: a rejection is thrown as an uncaught exception. */
  done(): void;
  return(value?: Value): this;
  throw(error: unknown): this;
  resolver(): Errback<Value>;
  resolved(): boolean;
}

export interface FutureConstructor {
  /** Creates a future resolved with `value`. If `value` is omitted, the future is pending until `return` or `throw`. */
  <Value>(...value: [Value] | []): Future<Value>;
  new <Value>(...value: [Value] | []): Future<Value>;
  all(...futures: unknown[]): Future<unknown[]>;
  /**
   * Returns a function that calls `target`, or `target[method]`, and returns a future. The last parameter of the wrapped
   * function must be `callback(error, value)`.
   */
  wrap(target: Callable | object, method?: string): (...args: unknown[]) => Future;
  /** Wraps `target` like `wrap`, but the last parameter of the wrapped function must be `callback(value)`. */
  wrapSingleParameter(target: Callable | object, method?: string): (...args: unknown[]) => Future;
  isLikeAFuture(value: unknown): boolean;
}

function isLikeAFuture(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === "function";
}

/** Converts `value` to a promise. async-future's `then` ignores a rejection handler, so a plain `await` would hang. */
export function toPromise<Value>(value: Value | PromiseLike<Value>): Promise<Value> {
  if (!isLikeAFuture(value)) return Promise.resolve(value);
  return new Promise((resolve, reject) => {
    const chained = value.then(resolve, reject) as Partial<Promise<void>> | undefined;
    void chained?.catch?.(reject);
  });
}

class PromisedFuture<Value> implements Future<Value> {
  #resolve!: (value: Value) => void;
  #reject!: (error: unknown) => void;
  #resolved = false;
  readonly #promise = new Promise<Value>((resolve, reject) => {
    this.#resolve = resolve;
    this.#reject = reject;
  });

  /** Returns a future that settles with `promise`. A failure is an unhandled rejection even without `done()`. */
  static fromPromise<Value>(promise: Promise<Value>): Future<Value> {
    const future = new PromisedFuture<Value>();
    void promise.finally(() => (future.#resolved = true)).then(future.#resolve, future.#reject);
    return future;
  }

  then<Next = Value, Other = never>(
    onValue?: ((value: Value) => Next | PromiseLike<Next>) | null,
    onError?: ((error: unknown) => Other | PromiseLike<Other>) | null,
  ): Future<Next | Other> {
    return toFuture(
      this.#promise.then(
        onValue && ((value) => toPromise(onValue(value))),
        onError && ((error) => toPromise(onError(error))),
      ),
    );
  }

  catch<Other>(onError: (error: unknown) => Other | PromiseLike<Other>): Future<Value | Other> {
    return this.then(null, onError);
  }

  finally(callback: () => unknown): Future<Value> {
    return toFuture(this.#promise.finally(() => toPromise(callback()) as unknown as void));
  }

  done(): void {
    this.#promise.catch((error: unknown) =>
      process.nextTick(() => {
        throw error;
      }),
    );
  }

  return(value?: Value): this {
    this.#resolved = true;
    this.#resolve(value as Value);
    return this;
  }

  throw(error: unknown): this {
    this.#resolved = true;
    // Suppresses the unhandled rejection, because the caller may attach handlers later.
    this.#promise.catch(() => {});
    this.#reject(error);
    return this;
  }

  resolver(): Errback<Value> {
    return (error, value) => void (error ? this.throw(error) : this.return(value));
  }

  resolved(): boolean {
    return this.#resolved;
  }
}

export const toFuture = PromisedFuture.fromPromise;

function createWrapper(createCallback: (future: Future) => unknown): FutureConstructor["wrap"] {
  return (target, method) =>
    function (this: unknown, ...args) {
      const future = new PromisedFuture();
      const [targetFunction, receiver] =
        method === undefined ? [target, this] : [Reflect.get(target, method) as unknown, target];
      try {
        Reflect.apply(targetFunction as Callable, receiver, [...args, createCallback(future)]);
      } catch (error) {
        future.throw(error);
      }
      return future;
    };
}

/** Returns a future that is resolved if `value` is passed. This is not a class, because callers may omit `new`. */
function createFuture(...value: unknown[]) {
  const future = new PromisedFuture();
  return value.length > 0 ? future.return(value[0]) : future;
}
createFuture.prototype = PromisedFuture.prototype;

export const Future = Object.assign(createFuture, {
  all: (...futures: unknown[]) => toFuture(Promise.all(futures.flat().map(toPromise))),
  wrap: createWrapper((future) => future.resolver()),
  wrapSingleParameter: createWrapper((future) => (value: unknown) => void future.return(value)),
  isLikeAFuture,
}) as unknown as FutureConstructor;
