import { Hold, HoldKind } from '../../context/holds.js';

/** The evictions to repeat when a transaction has ended, each under a text that tells it from the others. */
type Repeats = Map<string, () => Promise<unknown> | undefined>;

/** The database transactions that `CacheTransaction` has declared. What they read must not be cached. */
export const TRANSACTIONS = new HoldKind<Hold<Repeats>>();

/** One such transaction. Until its commit, other requests can read the old rows and cache them again. */
export class Transaction {
  private readonly repeats: Repeats = new Map();
  readonly hold: Hold<Repeats>;

  /** @param onLateFailure hears of an eviction that fails after the call has returned */
  constructor(onLateFailure: (error: unknown) => void) {
    // Work that a time limit has given up on may still commit.
    const onAbandonedEnded = (): void => void this.repeatEvictions()?.catch(onLateFailure);
    this.hold = new Hold(TRANSACTIONS, this.repeats, { onAbandonedEnded });
  }

  end(): Promise<unknown> | undefined {
    this.hold.finish();
    return this.repeatEvictions();
  }

  /** A nested transaction leaves its evictions to the outer one. */
  private repeatEvictions(): Promise<unknown> | undefined {
    const outer = this.hold.nextOfKind?.subject;
    for (const [id, repeat] of this.repeats) outer?.set(id, repeat);
    const pending = outer ? [] : [...this.repeats.values()].flatMap((repeat) => repeat() ?? []);
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }
}
