interface EventOf<Type extends string> {
  readonly type: Type;
  /** The class of the call's receiver. */
  readonly className: string;
  /** The advised method. */
  readonly methodName: string;
}

interface Named {
  /** The circuit, limit, lock or cache. Without a `name` option it is `Class#method`. */
  readonly name: string;
}

interface Failed {
  /** What was thrown, as it is: it may hold secrets. */
  readonly error: unknown;
}

/** `never` lets a check of `type` narrow to a built-in's event. Give a detail of your own its type by assigning it. */
type OwnEvent = EventOf<string & {}> & { readonly [detail: string]: never };

/** What an advice has reported with `call.emit`. Checking `type` gives the details of a built-in's event. */
export type AdviceEvent =
  | (EventOf<'retry'> & Failed & { readonly attempt: number; readonly delayMs: number })
  | (EventOf<'retry-exhausted'> & Failed & { readonly attempt: number })
  | (EventOf<'timeout'> & { readonly ms: number })
  | (EventOf<'fallback' | 'cache-store-down' | 'audit-lost'> & Failed)
  | (EventOf<'circuit-open' | 'circuit-half-open' | 'circuit-closed' | 'circuit-rejected'> & Named)
  | (EventOf<'limit-rejected' | 'lock-rejected'> & Named)
  | (EventOf<'limit-waited' | 'lock-waited'> & Named & { readonly waitedMs: number })
  | (EventOf<'cache-hit' | 'cache-miss' | 'cache-stale' | 'cache-evict'> & Named)
  | EventOf<'cache-store-up'>
  | OwnEvent;
