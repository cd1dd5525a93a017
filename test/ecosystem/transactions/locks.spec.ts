import { describe, expect, it } from '@jest/globals';
import { Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { Injectable } from '@nestjs/common';
import { Redis } from 'ioredis';
import { Exclusive, LockStore, Retryable } from 'nestjs-advisor';
import { RedisLockStore } from 'nestjs-advisor/redis';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { defer, lastValueFrom, Observable } from 'rxjs';
import { afterTest, bootWith, failureOf } from '../support/app';
import { clsWithPrisma, clsWithTypeOrm, createDatabase, openPrisma, openTypeOrm } from '../support/postgres';
import { connection } from '../support/redis';

const ORMS = [
  {
    orm: 'TypeORM',
    importsFor: async (database) => clsWithTypeOrm(await openTypeOrm(database)),
    query: (tx, sql) => tx.query(sql),
  },
  {
    orm: 'Prisma',
    importsFor: async (database) => clsWithPrisma(openPrisma(database)),
    query: (tx, sql) => tx.$queryRawUnsafe(sql),
  },
];

function gate() {
  let open!: () => void;
  return Object.assign(new Promise<void>((resolve) => (open = resolve)), { open });
}

function openRedis(keyPrefix?: string) {
  const redis = new Redis({ ...connection, keyPrefix });
  afterTest(() => redis.disconnect());
  return redis;
}

describe.each(ORMS)('Exclusive in a transaction of $orm', ({ importsFor, query }) => {
  /** Long enough for a busy machine. */
  const patient = { name: 'account', waitMs: 20_000 };

  @Injectable()
  class Bank {
    constructor(private readonly host: TransactionHost) {}

    sql(text: string) {
      return query(this.host.tx, text);
    }

    private async withdraw() {
      const [{ balance }] = await this.sql('SELECT balance FROM accounts WHERE id = 1');
      await this.sql(`UPDATE accounts SET balance = ${balance - 10} WHERE id = 1`);
    }

    @Exclusive(patient)
    async debit() {
      await this.withdraw();
    }

    @Exclusive(patient)
    debitLazily(): Observable<void> {
      return defer(() => this.withdraw());
    }

    @Exclusive(patient)
    @Transactional()
    async debitJoining() {
      await this.withdraw();
    }

    @Exclusive({ name: 'account' })
    @Transactional()
    async debitOrGiveUp() {
      await this.withdraw();
    }

    @Transactional()
    async inTransaction(work) {
      await work();
    }

    @Retryable({ attempts: 5, delayMs: 10 })
    async retried(work) {
      await work();
    }
  }

  async function setUp(place: string, transactions = true) {
    const database = await createDatabase('INSERT INTO accounts VALUES (1, 100)');
    const prefix = `${randomUUID()}:`;
    const stores =
      place === 'Redis' ? [{ provide: LockStore, useValue: new RedisLockStore(openRedis(prefix)) }] : [];
    const imports = await importsFor(database);
    const { it: bank, logs } = await bootWith(Bank, stores, { imports, options: { transactions } });
    return { database, bank, logs, lockKeys: () => openRedis().keys(`${prefix}*`) };
  }

  describe.each(['memory', 'Redis'])('with locks in %s', (place) => {
    it.each([
      ['a Promise', (bank: Bank) => bank.debit()],
      ['an Observable', (bank: Bank) => lastValueFrom(bank.debitLazily())],
      ['a method that joins', (bank: Bank) => bank.debitJoining()],
    ])('leaves 50 after five transactions have debited 10 through %s', async (_, debit) => {
      const { database, bank, lockKeys } = await setUp(place);
      const pay = () => bank.inTransaction(() => debit(bank).then(() => sleep(20)));
      await Promise.all(Array.from({ length: 5 }, pay));
      expect([await database.balance(), await lockKeys()]).toEqual([50, []]);
    });

    it('leaves a deadlock with a row lock to the retry around the transaction', async () => {
      const { database, bank, lockKeys } = await setUp(place);
      const [hasRow, hasLock] = [gate(), gate()];
      const attempts: string[] = [];
      const rowFirst = bank.retried(() =>
        bank.inTransaction(async () => {
          attempts.push('outer');
          if (attempts.length === 1) await bank.sql('SELECT id FROM accounts WHERE id = 1 FOR UPDATE');
          hasRow.open();
          await hasLock;
          await bank.retried(() => (attempts.push('inner'), bank.debitOrGiveUp()));
        }),
      );
      await hasRow;
      const lockFirst = bank.inTransaction(() => {
        const debited = bank.debit();
        hasLock.open();
        return debited;
      });
      await Promise.all([rowFirst, lockFirst]);
      expect(attempts.slice(0, 4)).toEqual(['outer', 'inner', 'outer', 'inner']);
      expect([await database.balance(), await lockKeys()]).toEqual([80, []]);
    });
  });

  it('loses a debit if transactions are not followed', async () => {
    const { database, bank } = await setUp('memory', false);
    const debited = gate();
    const isBlocked = async () =>
      (
        await database.query(
          `SELECT 1 FROM pg_stat_activity WHERE datname = $1 AND wait_event_type = 'Lock'`,
          [database.name],
        )
      ).length > 0;
    const first = bank.inTransaction(async () => {
      await bank.debit();
      debited.open();
      while (!(await isBlocked())) await sleep(5);
    });
    await debited;
    await Promise.all([first, bank.inTransaction(() => bank.debit())]);
    expect(await database.balance()).toBe(90);
  });

  it('rolls back if Redis loses the lock after the locked call has returned', async () => {
    const { database, bank, logs, lockKeys } = await setUp('Redis');
    const redis = openRedis();
    const error = await failureOf(() =>
      bank.inTransaction(async () => {
        await bank.debit();
        await redis.del(await lockKeys());
        while (logs.matching(/has lost its lock/).length === 0) await sleep(10);
      }),
    );
    expect([error.name, await database.balance()]).toEqual(['LockStoreError', 100]);
  });
});
