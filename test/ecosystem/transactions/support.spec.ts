import { describe, expect, it } from '@jest/globals';
import { Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { Injectable } from '@nestjs/common';
import { bootWith, failureOf } from '../support/app';
import {
  clsWithPrisma,
  clsWithTypeOrm,
  createDatabase,
  Note,
  openPrisma,
  openTypeOrm,
} from '../support/postgres';

describe.each([
  {
    name: 'TypeORM',
    importsFor: async (database) => clsWithTypeOrm(await openTypeOrm(database)),
    insert: (tx, note) => tx.insert(Note, note),
  },
  {
    name: 'Prisma',
    importsFor: async (database) => clsWithPrisma(openPrisma(database)),
    insert: (tx, data) => tx.note.create({ data }),
  },
])('the set-up of $name on PostgreSQL', ({ importsFor, insert }) => {
  @Injectable()
  class Notes {
    constructor(private readonly host: TransactionHost) {}

    @Transactional()
    async add(...notes) {
      for (const note of notes) await insert(this.host.tx, note);
    }
  }

  it('commits, rolls back, and can fail at the commit', async () => {
    const database = await createDatabase();
    await database.killAtCommitOf('fatal');
    const { it: notes } = await bootWith(Notes, [], { imports: await importsFor(database) });

    await notes.add({ text: 'kept', tag: 'taken' });
    await failureOf(() => notes.add({ text: 'undone' }, { text: 'kept' }));
    await failureOf(() => notes.add({ text: 'refused', tag: 'taken' }));
    await notes.add({ text: 'later' });
    await failureOf(() => notes.add({ text: 'fatal' }));

    expect(await database.notes()).toEqual(['kept', 'later']);
  });
});
