import { randomUUID } from 'node:crypto';
import { WriteRefused, type StoreClient } from './store-client.js';

const EVICTED = 'evicted:';
const MIN_STAMP_TTL_MS = 60_000;
/** An entry dies with its stamps, so they are made to outlast many generations of it. */
const STAMP_LIVES = 10;
const EVICTION_TRIES = 3;

/** A missing stamp is replaced by a new one, so losing a stamp never revives an entry. */
export async function readStamp(client: StoreClient, stampKey: string, ttlMs: number): Promise<string> {
  const present = await client.get(stampKey);
  if (present !== undefined && !present.startsWith(EVICTED)) return present;
  const stamp = randomUUID();
  await client.set(stampKey, stamp, Math.max(ttlMs * STAMP_LIVES, MIN_STAMP_TTL_MS));
  return stamp;
}

/**
 * Read back, because stores hide failed writes. Another machine may get in between, hence the tries.
 * @param cacheStampKey of the whole cache, which is there whenever any of its entries counts
 */
export async function invalidateStamp(
  client: StoreClient,
  stampKey: string,
  cacheStampKey: string,
): Promise<void> {
  const old = await client.get(stampKey);
  try {
    for (let tries = 0; tries < EVICTION_TRIES; tries++) {
      const mark = EVICTED + randomUUID();
      await client.set(stampKey, mark, MIN_STAMP_TTL_MS);
      const now = await client.get(stampKey);
      if (now === mark || (old !== undefined && now !== undefined && now !== old)) return;
    }
  } catch (error) {
    if (!(error instanceof WriteRefused)) throw error;
    // A store that is full still deletes.
    await client.delete(stampKey);
    const now = await client.get(stampKey);
    if (now !== old || now?.startsWith(EVICTED)) return;
    // A store that is down may answer every read with nothing.
    if (now === undefined && (client.isFull || (await client.get(cacheStampKey)) !== undefined)) return;
    throw error;
  }
  // A store that only pretends to write cannot be trusted to have deleted either.
  await client.delete(stampKey);
  throw new Error('The store did not take the eviction.');
}
