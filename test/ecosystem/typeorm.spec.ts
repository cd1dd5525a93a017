import { expect, it } from '@jest/globals';
import { Auditable, Loggable, Retryable } from 'nestjs-advisor';
import { advisesAwaitedCalls, behavesAsWithoutAdvice, COMMON_USES, repository } from './support/repositories';
import { startTypeOrm, User } from './support/typeorm';

async function start() {
  const { dataSource, sql } = await startTypeOrm();
  const users = dataSource.getRepository(User);
  const methods = {
    add: (email) => users.insert({ email }),
    all: () => users.find(),
    save: (email) => users.save({ email }),
    one: (id) => users.findOneByOrFail({ id }),
    addThrough: (manager, email) => manager.insert(User, { email }),
  };
  return { dataSource, methods, reached: sql };
}

behavesAsWithoutAdvice(start, {
  ...COMMON_USES,
  save: (repo) => repo.save('c'),
  'a read that fails': (repo) => repo.one(99),
  'an entity': async (repo) => (await repo.one(1)) instanceof User,
  'a transaction': (repo, { dataSource }) => dataSource.transaction((tx) => repo.addThrough(tx, 'd')),
  'a transaction that fails': (repo, { dataSource }) =>
    dataSource.transaction(async (tx) => [await repo.addThrough(tx, 'e'), await repo.addThrough(tx, 'a')]),
  'what is left': (repo) => repo.all(),
});

advisesAwaitedCalls(start);

it('hands back a query builder as it is, without running it', async () => {
  const { dataSource, reached } = await start();
  const builder = dataSource.getRepository(User).createQueryBuilder('user');
  const { repo } = await repository({ methods: { query: () => builder }, reached }, false, {
    each: [Auditable(), Loggable({ result: true }), Retryable()],
  });

  expect(repo.query()).toBe(builder);
  expect(reached).toEqual([]);
});
