import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { afterCommit, outsideTransaction } from 'nestjs-advisor';
import { DataSource } from 'typeorm';
import {
  addTransactionalDataSource,
  deleteDataSourceByName,
  initializeTransactionalContext,
  Propagation,
  StorageDriver,
  Transactional,
} from 'typeorm-transactional';
import { afterTest, bootWith, failureOf } from '../support/app';
import { createDatabase, Note, openTypeOrm, providing } from '../support/postgres';
import { sqlStateOf, watchEnds } from '../support/transaction-helpers';

initializeTransactionalContext({ storageDriver: StorageDriver.ASYNC_LOCAL_STORAGE });

@Injectable()
class Runner {
  @Transactional()
  async required(work) {
    return work();
  }

  @Transactional({ propagation: Propagation.REQUIRES_NEW })
  async requiresNew(work) {
    return work();
  }

  @Transactional({ propagation: Propagation.NESTED })
  async nested(work) {
    return work();
  }

  @Transactional({ propagation: Propagation.NOT_SUPPORTED })
  async notSupported(work) {
    return work();
  }
}

async function start() {
  const database = await createDatabase();
  const dataSource = addTransactionalDataSource(await openTypeOrm(database));
  afterTest(() => deleteDataSourceByName('default'));
  const { it: runner, logs } = await bootWith(Runner, [], {
    imports: [providing(DataSource, dataSource)],
    options: { transactions: true },
  });
  afterTest(() => expect([...logs.at('warn'), ...logs.at('error')]).toEqual([]));
  const { watch, ...seen } = watchEnds();
  const notes = dataSource.getRepository(Note);
  const add = (text, tag?: string) => notes.save({ text, tag }).then(() => watch(text));
  return { ...seen, database, dataSource, runner, notes, add };
}

const refusal = new Error('Refused');
const refuse = () => Promise.reject(refusal);

describe('typeorm-transactional, with `transactions: true`', () => {
  it('runs queued work after the outermost commit, where it can write', async () => {
    const { runner, add, notes, announced, database } = await start();

    await runner.required(async () => {
      await add('outer');
      await runner.required(() => add('joined'));
      afterCommit(() => notes.save({ text: 'later' }));
      afterCommit(() => runner.required(() => notes.save({ text: 'own' })));
      expect([announced, await database.notes()]).toEqual([[], []]);
    });

    expect(announced).toEqual(['outer', 'joined']);
    expect((await database.notes()).sort()).toEqual(['joined', 'later', 'outer', 'own']);
  });

  it.each(['requiresNew', 'nested'])('ends the transaction of %s on its own', async (method) => {
    const { runner, add, ends, database } = await start();

    const error = await failureOf(() =>
      runner.required(async () => {
        await runner.required(() => add('joined'));
        await runner[method](() => add('inner'));
        await refuse();
      }),
    );

    expect(error).toBe(refusal);
    expect(ends).toEqual({ joined: 'rolled-back', inner: 'committed' });
    expect(await database.notes()).toEqual(['inner']);
  });

  it("follows a savepoint of the transaction's manager", async () => {
    const { runner, add, ends, dataSource, database } = await start();

    await runner.required(async () => {
      await add('kept');
      await failureOf(() => dataSource.manager.transaction(() => add('undone').then(refuse)));
    });

    expect(ends).toEqual({ kept: 'committed', undone: 'rolled-back' });
    expect(await database.notes()).toEqual(['kept']);
  });

  it('tells a refused commit, a swallowed error and a lost connection apart', async () => {
    const { runner, add, announced, ends, database } = await start();
    await database.killAtCommitOf('fatal');

    const refused = await failureOf(() =>
      runner.required(() => add('a', 'same').then(() => add('b', 'same'))),
    );
    await failureOf(() => runner.required(() => add('twice').then(() => failureOf(() => add('twice')))));
    await failureOf(() => runner.required(() => add('fatal')));

    expect(sqlStateOf(refused)).toBe('23505');
    expect(ends).toEqual({ a: 'rolled-back', b: 'rolled-back', twice: 'rolled-back', fatal: 'unknown' });
    expect([announced, await database.notes()]).toEqual([[], []]);
  });

  it('needs outsideTransaction to see NOT_SUPPORTED', async () => {
    const { runner, announced } = await start();
    const announce = (name) => afterCommit(() => void announced.push(name));

    await failureOf(() =>
      runner.required(async () => {
        await runner.notSupported(() => announce('unseen'));
        await runner.notSupported(() => outsideTransaction(() => announce('outside')));
        await refuse();
      }),
    );

    expect(announced).toEqual(['outside']);
  });
});
