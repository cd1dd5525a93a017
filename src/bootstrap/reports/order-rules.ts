/** One advice on a method, as the rules see it. */
export interface Stacked {
  /** The library's decorator for this advice, however it was put there. Names keep the cache's code out of the root entry. */
  readonly builtIn: string | undefined;
  readonly isRequired: boolean;
  hasBefore(): boolean;
}

/** An order of two advice that is nearly always a mistake. */
interface OrderRule {
  /** The built-in that is further out. */
  readonly outer: string;
  isInner(advice: Stacked): boolean;
  /** What goes wrong. The fix is always to swap the two. */
  readonly harm: string;
}

export const ORDER_RULES: readonly OrderRule[] = [
  {
    outer: 'CacheEvict',
    isInner: ({ builtIn }) => builtIn === 'Exclusive',
    harm: 'the next holder of the lock can read the entry before it is evicted',
  },
  {
    outer: 'Cacheable',
    isInner: (advice) => advice.isRequired && advice.hasBefore(),
    harm: 'a cache hit skips that required advice',
  },
];

/** The built-ins that give wrong results in or around a transaction that the library does not follow. */
export const NEED_TRANSACTIONS: ReadonlySet<string | undefined> = new Set([
  'Auditable',
  'Cacheable',
  'CacheEvict',
  'Exclusive',
  'Retryable',
  'TimeLimited',
]);
