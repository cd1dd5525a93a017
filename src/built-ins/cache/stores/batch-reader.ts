import { describeThrown } from '../../../errors/thrown.js';
import { getOrAdd } from '../../../reflect/objects.js';

/** The reads that Keyv has beyond `get`. */
export interface KeyvReads {
  readonly namespace?: string;
  readonly useKeyPrefix?: boolean;
  getMany?(keys: string[]): Promise<unknown[]>;
  getRaw?(key: string): Promise<{ value?: unknown } | undefined>;
}

/**
 * How a Redis Cluster, or its client, refuses a batch whose keys are in several slots, or on another node. No outage
 * gives these answers.
 */
const CLUSTER_REFUSAL = /\b(CROSSSLOT|same slot|MOVED \d+|ASK \d+)\b/;

/** Reads many keys of a Keyv in one command, until a Redis Cluster refuses that. */
export class BatchReader {
  /** Apps that share a Keyv hear each other's errors, so they share its reader too. */
  private static readonly readers = new WeakMap<KeyvReads, BatchReader>();
  isRefused = false;
  private unanswered = 0;

  private constructor(readonly keyv: KeyvReads) {}

  static of(keyv: KeyvReads): BatchReader {
    return getOrAdd(this.readers, keyv, () => new BatchReader(keyv));
  }

  /** Keyv's `set` adds no prefix to a key that starts with it, but its `getMany` does, and finds nothing. */
  canRead(key: string): boolean {
    const { useKeyPrefix, namespace } = this.keyv;
    return !this.isRefused && !(useKeyPrefix && key.startsWith(`${namespace}:`));
  }

  /** Gives nothing if the keys have to be read one by one. */
  async read(keys: string[]): Promise<unknown[] | undefined> {
    this.unanswered++;
    try {
      const values = await this.keyv.getMany!(keys);
      // Some adapters report the refusal as an event, and answer with misses.
      return this.isRefused ? undefined : values;
    } catch (error) {
      if (this.noteIfRefusal(error)) return undefined;
      throw error;
    } finally {
      this.unanswered--;
    }
  }

  /** Whether the error only says that a batch under way was refused. No more batches are sent then. */
  noteIfRefusal(error: unknown): boolean {
    const isRefusal = this.unanswered > 0 && CLUSTER_REFUSAL.test(describeThrown(error));
    this.isRefused ||= isRefusal;
    return isRefusal;
  }
}
