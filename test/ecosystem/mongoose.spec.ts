import { describe, expect, it } from '@jest/globals';
import { Query } from 'mongoose';
import { Auditable, Loggable, Retryable } from 'nestjs-advisor';
import { Cacheable, CacheEvict } from 'nestjs-advisor/cache';
import { CircuitBreaker, CircuitOpenError } from 'nestjs-advisor/resilience';
import { failureOf } from './support/app';
import { startMongoose } from './support/mongoose';
import {
  advisesAwaitedCalls,
  advisesOtherCalls,
  behavesAsWithoutAdvice,
  COMMON_USES,
  nextTurns,
  repository,
} from './support/repositories';

const idOf = (email) => Buffer.from(email.padEnd(12)).toString('hex');

async function start() {
  const { User, operations } = await startMongoose();
  const methods = {
    add: (email) => User.create({ _id: idOf(email), email }),
    all: () => User.find(),
    byId: (id) => User.findById(id),
    visit: (email) => User.updateOne({ email }, { $inc: { visits: 1 } }),
    rename: (from, email) => User.findOneAndUpdate({ email: from }, { email }),
    remove: () => User.deleteOne(),
  };
  return { User, methods, reached: operations };
}

async function collect(documents) {
  const emails: string[] = [];
  for await (const { email } of documents) emails.push(email);
  return emails;
}

behavesAsWithoutAdvice(start, {
  ...COMMON_USES,
  'a read by id': (repo) => repo.byId(idOf('a')),
  'a cast that fails': (repo) => repo.byId('no id'),
  'lean and limit': (repo) => repo.all().lean().limit(1),
  'where and select': (repo) => repo.all().where('email').equals('b').select('email -_id'),
  'a read that is narrowed in steps': (repo) => {
    const query = repo.all();
    query.sort('-email');
    query.limit(1);
    return query;
  },
  'a filter that is changed in place': (repo) => {
    const query = repo.all();
    query.getFilter().email = 'b';
    return query;
  },
  'another operation': (repo) => repo.all().countDocuments(),
  'an orFail that fails': (repo) => repo.byId(idOf('nobody')).orFail(),
  exec: (repo) => repo.all().exec(),
  'exec with an operation': (repo) => repo.all().exec('countDocuments'),
  'an exec that fails': (repo) => repo.rename('b', 'a').exec(),
  'an update': (repo) => repo.visit('a'),
  'an update that is never run': (repo) => void repo.visit('a'),
  'an update with options': (repo) => repo.rename('b', 'c').setOptions({ new: true }).lean(),
  'a narrowed delete': (repo) => repo.remove().where({ email: 'c' }),
  'a clone': async (repo) => {
    const query = repo.all();
    return [await query.clone().countDocuments(), await query.limit(1)];
  },
  'a merge into another query': (repo, { User }) => User.find().merge(repo.byId(idOf('a'))),
  'a cursor': (repo) => collect(repo.all().cursor()),
  'for await': (repo) => collect(repo.all().limit(2)),
  'the class': (repo) => repo.all() instanceof Query,
  'what is left': (repo) => repo.all(),
});

advisesAwaitedCalls(start);
advisesOtherCalls(start, (query) => query.lean().limit(1));

describe.each([true, false])('with return types: %p', (declared) => {
  async function withUsers(advice) {
    const database = await start();
    for (const email of ['a', 'b']) await database.methods.add(email);
    database.reached.length = 0;
    return { ...database, ...(await repository(database, declared, advice)) };
  }

  it('sees findById fail, with or without exec()', async () => {
    const { repo, outcomes, logs } = await withUsers({ each: [Auditable(), Loggable()] });
    await failureOf(() => repo.byId('no id'));
    await failureOf(() => repo.byId('no id').exec());

    expect(outcomes()).toEqual(['failure', 'failure']);
    expect(logs.matching(/^Failed: Users#byId.*CastError/)).toHaveLength(2);
  });

  it('retries an update with a new query, as Mongoose runs each only once', async () => {
    const { repo, reached } = await withUsers({ each: [Retryable()] });
    expect(await failureOf(() => repo.rename('b', 'a'))).toMatchObject({ code: 11000 });
    expect(reached).toHaveLength(3);
  });

  it('evicts after an update that is run by exec()', async () => {
    const on = { all: [Cacheable({ name: 'users' })], visit: [CacheEvict({ name: 'users', all: true })] };
    const { repo } = await withUsers({ on });
    const update = repo.visit('a');
    await repo.all();
    await update.exec();
    expect((await repo.all())[0].visits).toBe(1);
  });

  it('does not answer from the cache once the filter was changed in place', async () => {
    const { repo } = await withUsers({ each: [Cacheable()] });
    await repo.all();
    const query = repo.all();
    query.getFilter().email = 'b';
    expect(await query).toMatchObject([{ email: 'b' }]);
  });

  it('audits a cursor as cancelled, and says why', async () => {
    const { repo, outcomes, logs } = await withUsers({ each: [Auditable()] });
    await collect(repo.all().cursor());
    await nextTurns();
    expect(outcomes()).toEqual(['cancelled']);
    expect(logs.at('warn')).toEqual([expect.stringContaining('Users#all')]);
  });
});

it('opens a circuit on queries that are built further and run by exec()', async () => {
  const { repo } = await repository(await start(), true, {
    each: [CircuitBreaker({ failures: 1, when: () => true })],
  });
  await failureOf(() => repo.byId('no id').lean().exec());
  expect(await failureOf(() => repo.byId(idOf('a')).lean().exec())).toBeInstanceOf(CircuitOpenError);
});
