// Aliases, not interfaces: a user's declaration file can then spell out a narrowed event without naming them.
type EventOf<Type extends string> = {
  readonly type: Type;
  /** The class of the call's receiver. */
  readonly className: string;
  /** The advised method. */
  readonly methodName: string;
};

type Named = {
  /** The circuit, limit, lock or cache. Without a `name` option it is `Class#method`. */
  readonly name: string;
};

type Failed = {
  /** What was thrown, as it is: it may hold secrets. */
  readonly error: unknown;
};

/** Neither is set if the call got a `LockBusyError`. */
type LockRefusal = {
  /** Set if the call gave `undefined`, because of `whenBusy: 'skip'`. */
  readonly skipped?: true;
  /** Set if the `LockStore` has failed. */
  readonly error?: unknown;
};

/** An event of any type. Its details are `never`, since `unknown` would hide their types in the built-ins' events. */
type AnyEvent = EventOf<string> & { readonly [detail: string]: never };

/**
 * What an advice has reported with `call.emit`. Checking `type` gives the details of a built-in's event.
 * `Own` adds events of your own, such as `{ type: 'rate-limited'; waitedMs: number }`.
 */
export type AdviceEvent<Own extends { readonly type: string } = never> =
  | (EventOf<'retry'> & Failed & { readonly attempt: number; readonly delayMs: number })
  | (EventOf<'retry-exhausted'> & Failed & { readonly attempt: number })
  | (EventOf<'retry-rejected'> &
      Failed & { readonly attempt: number; readonly reason: 'committed' | 'unknown' | 'in-transaction' })
  | (EventOf<'timeout'> & { readonly ms: number })
  | (EventOf<'fallback' | 'cache-store-down' | 'audit-lost'> & Failed)
  | (EventOf<'circuit-open' | 'circuit-half-open' | 'circuit-closed' | 'circuit-rejected'> & Named)
  | (EventOf<'limit-rejected'> & Named)
  | (EventOf<'lock-rejected'> & Named & LockRefusal)
  | (EventOf<'lock-lost'> & Named & Failed)
  | (EventOf<'limit-waited' | 'lock-waited'> & Named & { readonly waitedMs: number })
  | (EventOf<'cache-hit' | 'cache-miss' | 'cache-stale' | 'cache-evict'> & Named)
  | EventOf<'cache-store-up'>
  | ([Own] extends [never] ? AnyEvent : Own & Omit<EventOf<string>, 'type'>);
