import { describeThrown } from '../../errors/thrown.js';
import { LogWriter } from '../../logging/log-writer.js';
import { getOrAdd } from '../../reflect/objects.js';
import type { Transaction } from '../../transactions/transaction.js';
import type { Eviction } from './keys/eviction.js';
import { EvictionSet } from './keys/eviction-set.js';
import type { Caller } from './stores/entry-store.js';

/** A followed transaction waits only a few seconds for its evictions, so they have to be few. */
const MAX_FOLLOWED_KEYS = 2000;

/** One app's cache. A transaction may span several apps. */
interface EvictionTarget {
  apply(eviction: Eviction, caller: Caller): Promise<unknown> | undefined;
}

const repeatsByTransaction = new WeakMap<Transaction, Repeats>();

/** The evictions to do when a transaction has ended. Until its commit, others can read the old rows and cache them again. */
export class Repeats {
  /** False while all are of calls that have not succeeded, which evict only because of a commit. */
  isDueAfterRollback = false;
  private readonly byTarget = new Map<EvictionTarget, { evictions: EvictionSet; caller: Caller }>();

  /** @param maxKeys beyond this many keys of one cache, wider evictions take their place */
  constructor(private readonly maxKeys: number) {}

  /** Those of a followed transaction. They are run at its end, where a failure is only logged. */
  static after({ root }: Transaction): Repeats {
    const known = repeatsByTransaction.get(root);
    if (known) return known;
    const repeats = new Repeats(MAX_FOLLOWED_KEYS);
    repeatsByTransaction.set(root, repeats);
    root.atEnd('evictions', (end) => {
      // Work that outlives the transaction keeps it, and must not keep these.
      repeatsByTransaction.delete(root);
      const isDue = end !== 'rolled-back' || repeats.isDueAfterRollback;
      return isDue ? repeats.run()?.catch(logFailedEviction) : undefined;
    });
    return repeats;
  }

  add(target: EvictionTarget, evictions: readonly Eviction[], caller: Caller): void {
    const begin = (): { evictions: EvictionSet; caller: Caller } => ({
      evictions: new EvictionSet(this.maxKeys),
      caller,
    });
    const waiting = getOrAdd(this.byTarget, target, begin).evictions;
    for (const eviction of evictions) if (eviction.keys?.length !== 0) waiting.add(eviction);
  }

  handTo(outer: Repeats): undefined {
    for (const [target, { evictions, caller }] of this.byTarget) outer.add(target, evictions.list(), caller);
  }

  /** They stay, to be run once more if a commit comes after its caller has given up on it. */
  run(): Promise<unknown> | undefined {
    const pending = [...this.byTarget].flatMap(([target, { evictions, caller }]) =>
      evictions.list().flatMap((eviction) => target.apply(eviction, caller) ?? []),
    );
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }
}

/** For an eviction whose failure fails no call. */
export function logFailedEviction(error: unknown): void {
  const message = `An eviction failed with ${describeThrown(error)}`;
  new LogWriter('Cacheable').report('error', message, error);
}
