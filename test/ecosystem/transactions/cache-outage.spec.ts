import { describe, expect, it } from '@jest/globals';
import KeyvRedis from '@keyv/redis';
import { Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { Injectable } from '@nestjs/common';
import { Keyv } from 'keyv';
import { Auditable, CallbackError } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict } from 'nestjs-advisor/cache';
import { afterTest, bootWith, failureOf } from '../support/app';
import { startOwnRedis } from '../support/own-redis';
import { Account, clsWithTypeOrm, createDatabase, openTypeOrm } from '../support/postgres';

@Injectable()
class Accounts {
  reads = 0;
  constructor(private readonly host: TransactionHost<any>) {}

  @Cacheable({ name: 'balances' }) async balance(id) {
    this.reads++;
    return (await (this.host.tx as any).findOneBy(Account, { id })).balance;
  }
  @Auditable() @CacheEvict({ name: 'balances' }) @Transactional() async above(id, beforeWrite) {
    return this.debit(id, beforeWrite);
  }
  @Auditable() @Transactional() @CacheEvict({ name: 'balances' }) async below(id, beforeWrite) {
    return this.debit(id, beforeWrite);
  }
  @Auditable() @Transactional() async repeated(id, beforeWrite) {
    await this.evict(id);
    return this.debit(id, beforeWrite);
  }
  @CacheEvict({ name: 'balances' }) async evict(_id) {}

  private async debit(id, beforeWrite) {
    await beforeWrite();
    await (this.host.tx as any).decrement(Account, { id }, 'balance', 10);
    return 'saved';
  }
}

describe("a write that commits while the cache's Redis is down", () => {
  async function start(transactions) {
    const database = await createDatabase('INSERT INTO accounts VALUES (1, 100)');
    const redis = await startOwnRedis();
    const adapter = new KeyvRedis({
      socket: { host: '127.0.0.1', port: redis.port, reconnectStrategy: false },
    });
    afterTest(() => adapter.disconnect(true));
    const cache = CacheAdviceModule.forRoot({ store: new Keyv({ store: adapter }), timeoutMs: 2000 });
    const imports = [...clsWithTypeOrm(await openTypeOrm(database)), cache];
    const booted = await bootWith(Accounts, [], { imports, options: { transactions } });
    expect([await booted.it.balance(1), await booted.it.balance(1), booted.it.reads]).toEqual([100, 100, 1]);
    return { ...booted, database, redis };
  }

  it.each(['above', 'below', 'repeated'])('is reported as saved, with the eviction %s', async (method) => {
    const { it: accounts, database, redis, records, logs } = await start(true);

    expect(await accounts[method](1, redis.stop)).toBe('saved');

    expect([await database.balance(), await accounts.balance(1)]).toEqual([90, 90]);
    expect(records).toMatchObject([{ outcome: 'success', transaction: 'committed' }]);
    expect(logs.at('error').join()).toMatch(/evict/i);
  });

  it('fails the call if transactions are not followed', async () => {
    const { it: accounts, database, redis } = await start(false);
    expect(await failureOf(() => accounts.above(1, redis.stop))).toBeInstanceOf(CallbackError);
    expect(await database.balance()).toBe(90);
  });
});
