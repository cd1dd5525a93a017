import type { Class, Token } from '../reflect/objects.js';

/** What is known of a method's result before it runs: from `async`, or from its declared return type. */
export type Returns = 'promise' | 'observable' | 'unknown';

/** What a failing hook does to the call: `'throw'` fails it, `'log'` logs the error and goes on. */
export type CallbackErrorMode = 'throw' | 'log';

/** How advice came to be on a method. */
export type AdviceSource = 'pointcut' | 'class' | 'method' | 'callback';

/** One advised method, as `prepare` sees it. */
export interface Site<Options = unknown> {
  /** The name of the class being advised, which may be a subclass of the one that declares the method. */
  readonly className: string;
  /** The method's name. A symbol is spelt `Symbol(description)`. */
  readonly methodName: string;
  /** The options given with the advice, over any defaults; `{}` if there are none. */
  readonly options: Options;
  /** Hooks may wait only on a `'promise'` or an `'observable'`. */
  readonly returns: Returns;
  /** The class being advised. */
  readonly class: Class;
  /** The function that carries the method's Nest metadata, for `Reflector`. */
  readonly handler: (...args: never[]) => unknown;
  /** Read from the source: `''` for a destructured parameter, `'...name'` for a rest parameter. */
  readonly parameterNames: readonly string[];
  /** How long receivers live. `'unmanaged'` ones come from `new` or `ModuleRef.create`. */
  readonly scope: 'singleton' | 'transient' | 'request' | 'unmanaged';
  /** Where the advice was put: on this very method, or on many at once. */
  readonly source: AdviceSource;
  /** The providers that the advice's `static inject` asked for. A request-scoped one is `undefined` here. */
  readonly injected: readonly unknown[];
  /** Takes a function that undoes what `prepare` has registered. It runs if the advice is removed or refused, or its lazy load fails. */
  readonly onRemove: (cleanup: () => void) => void;
}

/** One call of an advised method, as one advice sees it. With `Args`, the advice fits only methods that start with those. */
export interface Call<
  Options = unknown,
  State = unknown,
  Prepared = unknown,
  Args extends readonly unknown[] = readonly unknown[],
> {
  /** The receiver: the instance, or the class for a static method. */
  readonly target: object;
  /** The name of the receiver's class. */
  readonly className: string;
  /** The method's name. A symbol is spelt `Symbol(description)`. */
  readonly methodName: string;
  /** The arguments. To change them, pass others to `proceed`. */
  readonly args: Args;
  /** The options given with the advice, over any defaults; `{}` if there are none. */
  readonly options: Options;
  /** What `prepare` returned for this method. */
  readonly prepared: Prepared;
  /** The providers that the advice's `static inject` asked for, in that order. */
  readonly injected: readonly unknown[];
  /** Names the receiver's provider as `Module/Token`, or else its class. Unique in the app. */
  readonly providerName: string;
  /** A value that this advice's hooks share during this one call. It starts as `undefined`. */
  state: State;
  /** Reads the method's Nest metadata, then the class's. Takes a key or a `Reflector.createDecorator`. */
  metadata<Value = unknown>(key: unknown): Value | undefined;
  /** Reports what the advice did, to `Advisor#onEvent`, the metrics and the span. It never throws. */
  readonly emit: (type: string, details?: object) => void;
}

/** The call that `around` gets. */
export interface AroundCall<
  Options = unknown,
  State = unknown,
  Prepared = unknown,
  Args extends readonly unknown[] = readonly unknown[],
> extends Call<Options, State, Prepared, Args> {
  /** Runs the advice further in and the method, with these arguments or the call's own. Repeatable. */
  proceed(this: object, args?: readonly unknown[]): unknown;
  /** `proceed()`, for advice that has to know when the work really runs: a lazy result may run later, or several times. */
  proceedTracked(this: object, tracker: RunTracker<State>): unknown;
}

/** Follows the work of one call. A run is a subscription, a run of a lazy query, or the reading of a generator. */
export interface RunTracker<State> {
  /** Wraps the method's body and the start of each run, to give them an async context. It must call `work`. */
  enter?<Result>(work: () => Result, state: State): Result;
  /** The method has returned a lazy result, so its work has not begun. */
  onLazy?(stateAtCall: State): void;
  /** A run begins. Returns the `call.state` that the after-hooks of this run get. */
  onRun?(stateAtCall: State, isFirst: boolean): State;
}

/** The call that `aroundRun` gets: one call of a Promise method, or one subscription to an Observable method. */
export interface RunCall<
  Options = unknown,
  State = unknown,
  Prepared = unknown,
  Args extends readonly unknown[] = readonly unknown[],
> extends Call<Options, State, Prepared, Args> {
  /**
   * Runs the advice further in and the method, in the present async context. Repeatable. An Observable's values reach
   * the subscriber meanwhile, and the promise gives the last one when the stream ends or the subscriber leaves.
   */
  run(this: object, options?: RunOptions): Promise<unknown>;
  /** Aborts when a time limit in force runs out, the subscriber leaves, or the caller cancels the promise. */
  readonly signal: AbortSignal;
  /** Whether the caller has left before the method gave any value, so that what `run()` gave shows nothing. */
  readonly isCancelled: boolean;
  /** `false` for a lazy query that the caller has built on: a second `run()` then gives the first outcome again. */
  readonly canRepeat: boolean;
}

/** Options of `call.run()`. */
export interface RunOptions {
  /** Also aborts the method's `currentSignal()`. An Observable is unsubscribed, and `run()` rejects with the reason. */
  signal?: AbortSignal;
  /**
   * `false` says that the advice holds nothing that other calls wait for, such as a lock. Only then may the method
   * share a cached method's run with unrelated calls, which could otherwise be waiting for that very lock.
   */
  holds?: boolean;
  /** Called when the work has really ended: after `run()` has settled, if a time limit further in gave up on it. */
  onEnd?: () => void;
}

/** A provider with one or more of these hooks. They run in the order listed. */
export interface Advice<
  Options = unknown,
  State = unknown,
  Prepared = unknown,
  Args extends readonly unknown[] = readonly unknown[],
> {
  /** Runs once per advised method, synchronously. A throw fails the bootstrap. */
  prepare?(site: Site<Options>): Prepared;
  /** Runs before the method. If it throws, the method and this advice's other hooks do not run. */
  before?(call: Call<Options, State, Prepared, Args>): unknown;
  /** Runs instead of the method. What it returns or throws is the call's outcome. */
  around?(call: AroundCall<Options, State, Prepared, Args>): unknown;
  /** An `around` that deals only in promises, whether the method returns a Promise or an Observable. */
  aroundRun?(call: RunCall<Options, State, Prepared, Args>): unknown;
  /** Runs on success, with the settled value. It cannot change the result. */
  after?(call: Call<Options, State, Prepared, Args>, result: unknown): unknown;
  /** Runs on failure. The error goes on to the caller. */
  afterThrowing?(call: Call<Options, State, Prepared, Args>, error: unknown): unknown;
  /** Runs after success or failure, and on cancellation. */
  afterFinally?(call: Call<Options, State, Prepared, Args>): unknown;
}

export const HOOKS = ['before', 'around', 'after', 'afterThrowing', 'afterFinally'] as const;

export type Hook = (typeof HOOKS)[number];

/** An advice class, and what it may say of itself in static members. */
export type AdviceClass<Instance extends object = object> = Class<Instance> & {
  /** If the object did not come from Nest, the call fails instead of running plain. `'log'` does not apply. */
  readonly required?: boolean;
  /** The advice only watches: whatever a hook other than `around` or `aroundRun` throws is reported, never thrown. */
  readonly passive?: boolean;
  /** Its after-hooks wait for a lazy query also where no return type is declared, and its `aroundRun` leaves one lazy. */
  readonly followsQueries?: boolean;
  /** Providers that depend on the options. They are found as advice is, and arrive as `call.injected`. */
  inject?(options: never): readonly (Token | { token: Token; optional: boolean })[];
};
