// The other specs trust what these helpers say has reached a database.
import { expect, test } from '@jest/globals';
import { failureOf } from './support/app';
import { startKnex } from './support/knex';
import { Author, startMikroOrm } from './support/mikro-orm';
import { startSequelize } from './support/sequelize';

test('MikroORM writes on a flush, and reads', async () => {
  const { orm, em, sql } = await startMikroOrm();
  em.create(Author, { name: 'Ann', email: 'a', books: [{ title: 'One' }] });
  expect(sql).toEqual([]);
  await em.flush();

  expect(sql).toContainEqual(expect.stringMatching(/^insert into `book`/));
  const author = await orm.em.fork().findOneOrFail(Author, 1, { populate: ['books'] });
  expect(author.books[0].title).toBe('One');
});

test('Knex writes and reads', async () => {
  const { knex, sql } = await startKnex();
  await knex('users').insert({ name: 'ann' });

  expect(await knex('users').select('id', 'name')).toEqual([{ id: 1, name: 'ann' }]);
  expect(sql).toEqual([expect.stringMatching(/^insert/), expect.stringMatching(/^select/)]);
});

test('Sequelize writes and reads, and is refused a duplicate', async () => {
  const { User, sql } = await startSequelize();
  expect((await User.create({ email: 'a' })).id).toBe(1);

  expect(await User.findAll({ raw: true })).toEqual([{ id: 1, email: 'a', password: null }]);
  expect(sql).toEqual([expect.stringMatching(/^INSERT/), expect.stringMatching(/^SELECT/)]);
  expect((await failureOf(() => User.create({ email: 'a' }))).name).toBe('SequelizeUniqueConstraintError');
});
