import { randomUUID } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { getOrAdd } from '../../../reflect/objects.js';
import { WriteRefused, type StoreClient } from './store-client.js';

const TOMBSTONE = 'evicted:';
const MIN_STAMP_TTL_MS = 60_000;
/** An entry dies with its stamps, so a stamp is made to outlast many generations of entries. */
const STAMP_LIVES = 10;
const EVICTION_TRIES = 3;

interface NewStamp {
  readonly stamp: Promise<string>;
  /** The value of `Stamps#written` once the store had taken the stamp. */
  writtenAt: number;
}

/**
 * A stamp is a random text in the store that is never used twice. An entry records the stamps that were in place before
 * its method ran, and counts only while they still are. An eviction overwrites a stamp with a tombstone. So evicting
 * many entries needs no scan, and a slow read on any machine cannot bring an old value back.
 */
export class Stamps {
  /** Counts the stamps that this app has written. A lookup notes the count before it reads. */
  written = 0;
  private readonly newStamps = new LRUCache<string, NewStamp>({ max: 2000 });
  /** The evictions that have not been sent yet, by the key of their cache's stamp. */
  private readonly batches = new Map<string, { keys: Set<string>; done: Promise<void> }>();

  constructor(private readonly client: StoreClient) {}

  /**
   * The stamp that a lookup found, or else a new one, so that losing a stamp never revives an entry. Lookups that overlap
   * share the new stamp. Otherwise each would overwrite the stamp of the one before.
   * @param readAt the value of `written` before `found` was read
   */
  ensure(key: string, found: string | undefined, readAt: number, ttlMs: number): Promise<string> {
    if (found !== undefined && !found.startsWith(TOMBSTONE)) return Promise.resolve(found);
    const recent = this.newStamps.get(key);
    if (recent && recent.writtenAt > readAt) return recent.stamp;
    const text = randomUUID();
    const write = this.client.set(key, text, Math.max(ttlMs * STAMP_LIVES, MIN_STAMP_TTL_MS));
    const created: NewStamp = {
      stamp: write.finally(() => (created.writtenAt = ++this.written)).then(() => text),
      writtenAt: Infinity,
    };
    this.newStamps.set(key, created);
    return created.stamp;
  }

  /**
   * Resolves once the stamps that are now under the keys are known to be gone. Simultaneous evictions share one batch.
   * @param cacheKey the key of the whole cache's stamp, which is there whenever any entry of the cache counts
   */
  invalidate(keys: readonly string[], cacheKey: string): Promise<void> {
    const batch = getOrAdd(this.batches, cacheKey, () => ({
      keys: new Set<string>(),
      done: Promise.resolve().then((): Promise<void> => {
        this.batches.delete(cacheKey);
        return this.remove([...batch.keys], cacheKey);
      }),
    }));
    for (const key of keys) batch.keys.add(key);
    return batch.done;
  }

  /**
   * Overwrites the stamps and reads them back, because some stores hide failed writes. A stamp that is found then may
   * be a new one from another lookup, so only one that is still there on the next try counts as not removed.
   */
  private async remove(keys: string[], cacheKey: string): Promise<void> {
    const lastSeen = new Map<string, string | undefined>();
    let left = keys;
    for (let tries = 0; tries < EVICTION_TRIES; tries++) {
      const mayBeMissing = await this.overwrite(left, cacheKey);
      const found = await this.client.get(left);
      left = left.filter((key, index) => {
        const [before, now] = [lastSeen.get(key), found[index]];
        if (now === undefined) return !mayBeMissing;
        lastSeen.set(key, now);
        return !now.startsWith(TOMBSTONE) && (before === undefined || before === now);
      });
      if (left.length === 0) return;
    }
    // This may help, but a store that only pretends to write cannot be trusted to have deleted.
    await this.delete(left);
    throw new Error('The store did not take the eviction.');
  }

  /**
   * Writes tombstones, or deletes if the store refuses writes. Returns whether it deleted, so that stamps may be
   * missing.
   */
  private async overwrite(keys: string[], cacheKey: string): Promise<boolean> {
    const tombstone = TOMBSTONE + randomUUID();
    try {
      await Promise.all(keys.map((key) => this.client.set(key, tombstone, MIN_STAMP_TTL_MS)));
      return false;
    } catch (error) {
      if (!(error instanceof WriteRefused)) throw error;
      // A store that is down may answer every read with nothing.
      const isUp = this.client.isFull || (await this.client.get([cacheKey, ...keys])).some(Boolean);
      if (!isUp) throw error;
      await this.delete(keys);
      return true;
    }
  }

  private delete(keys: string[]): Promise<unknown> {
    return Promise.all(keys.map((key) => this.client.delete(key)));
  }
}
