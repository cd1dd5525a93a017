import { expect, it } from '@jest/globals';
import { Redis } from 'ioredis';
import { LockStore } from 'nestjs-advisor';
import { RedisLockStore } from 'nestjs-advisor/redis';
import { bootWith, closeLater } from '../support/app.js';
import { Bank, transferAtRandom } from '../support/transfers.js';
import { startRedis } from './support/processes.js';

async function bankOn(port: number) {
  const client = new Redis({ host: '127.0.0.1', port });
  closeLater({ close: () => client.disconnect() });
  return (await bootWith(Bank, [{ provide: LockStore, useValue: new RedisLockStore(client) }])).it;
}

it.each([1, 2])('two apps on one Redis conserve coins, and leave no key, with seed %i', async (seed) => {
  const redis = await startRedis();
  const banks = [await bankOn(redis.port), await bankOn(redis.port)];
  const { balances, expected } = await transferAtRandom(banks, seed);
  expect([balances, redis.command('dbsize')]).toEqual([expected, '0']);
});
