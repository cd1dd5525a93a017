// The helper for Mongoose of docs/recipes/transaction-helpers.md, on a real replica set.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, it } from '@jest/globals';
import { getConnectionToken, MongooseModule } from '@nestjs/mongoose';
import { mongo, Schema } from 'mongoose';
import { afterCommit } from 'nestjs-advisor';
import { afterTest, bootWith, failureOf } from '../support/app';
import { loadHelpers, watchEnds } from '../support/transaction-helpers';

if (!process.env.MONGODB_PORT)
  throw new Error('Run these tests with `npm run test:ecosystem`, and with mongod on the PATH.');

const { MongooseDatabase, mongooseBoundaries } = loadHelpers();
const host = `127.0.0.1:${process.env.MONGODB_PORT}`;
const url = `mongodb://${host}/?directConnection=true`;
const administrator = new mongo.MongoClient(url);
const administer = (command) => administrator.db('admin').command(command);

beforeAll(async () => {
  const { setName } = await administer({ hello: 1 });
  if (!setName) await administer({ replSetInitiate: { _id: 'tests', members: [{ _id: 0, host }] } });
  while (!(await administer({ hello: 1 })).isWritablePrimary) await sleep(50);
});
afterAll(() => administrator.close());

async function start() {
  const name = randomUUID();
  const {
    it: helper,
    app,
    logs,
  } = await bootWith<any>(MongooseDatabase, [], {
    imports: [MongooseModule.forRoot(url, { dbName: name, appName: name })],
    options: { transactions: mongooseBoundaries },
  });
  afterTest(() => expect([...logs.at('warn'), ...logs.at('error')]).toEqual([]));
  const Note = app.get(getConnectionToken()).model('Note', new Schema({ _id: String, likes: Number }));
  await Note.init();
  const { watch, ...seen } = watchEnds();
  return {
    ...seen,
    helper,
    Note,
    watch,
    add: (_id) => Note.create([{ _id }], { session: helper.session }).then(() => watch(_id)),
    notes: async () => (await Note.find().session(null).sort('_id')).map(({ _id }) => _id),
    failCommits: (times, how) =>
      administer({
        configureFailPoint: 'failCommand',
        mode: { times },
        data: { failCommands: ['commitTransaction'], appName: name, ...how },
      }),
  };
}

const refusal = new Error('Refused');

it('runs queued work in order, after the outermost commit', async () => {
  const { helper, add, notes, announced } = await start();
  let visible;

  await helper.transaction(async () => {
    await add('a');
    await helper.transaction(() => add('b'));
    await add('c');
    afterCommit(async () => void (visible = await notes()));
    expect([announced, await notes()]).toEqual([[], []]);
  });

  expect(announced).toEqual(['a', 'b', 'c']);
  expect(visible).toEqual(announced);
});

it('drops the work of a transaction that rolls back, but not of a new one inside it', async () => {
  const { helper, add, notes, announced, ends } = await start();

  const error = await failureOf(() =>
    helper.transaction(async () => {
      await helper.transaction(() => add('joined'));
      await helper.newTransaction(() => add('inner'));
      throw refusal;
    }),
  );

  expect(error).toBe(refusal);
  expect(ends).toEqual({ joined: 'rolled-back', inner: 'committed' });
  expect([announced, await notes()]).toEqual([['inner'], ['inner']]);
});

it('counts a run that met a write conflict as rolled back', async () => {
  const { helper, Note, watch, announced, ends } = await start();
  await Note.create({ _id: 'liked', likes: 0 });
  const like = (session) => Note.updateOne({ _id: 'liked' }, { $inc: { likes: 1 } }, { session });
  let runs = 0;

  await helper.transaction(async (session) => {
    watch(`run ${++runs}`);
    await Note.findById('liked').session(session);
    if (runs === 1) await like(null);
    await like(session);
  });

  expect(ends).toEqual({ 'run 1': 'rolled-back', 'run 2': 'committed' });
  expect(announced).toEqual(['run 2']);
  expect((await Note.findById('liked')).likes).toBe(2);
});

it('counts a run that swallowed an error as rolled back, though its callback succeeded', async () => {
  const { helper, add, notes, announced, ends } = await start();
  let runs = 0;

  await helper.transaction(async () => {
    await add(`run ${++runs}`);
    if (runs === 1) await failureOf(() => add('run 1'));
  });

  expect(ends).toEqual({ 'run 1': 'rolled-back', 'run 2': 'committed' });
  expect([announced, await notes()]).toEqual([['run 2'], ['run 2']]);
});

it('runs the work once if the driver repeats a commit that lost its connection', async () => {
  const { helper, add, notes, announced, failCommits } = await start();
  await failCommits(2, { closeConnection: true });

  await helper.transaction(() => add('kept'));

  expect([announced, await notes()]).toEqual([['kept'], ['kept']]);
});

it('counts a commit that runs out of time as unknown', async () => {
  const { helper, add, announced, ends, failCommits } = await start();
  await failCommits(1, { errorCode: 50 });

  const error = await failureOf(() => helper.transaction(() => add('doubtful')));

  expect(error.codeName).toBe('MaxTimeMSExpired');
  expect(ends).toEqual({ doubtful: 'unknown' });
  expect(announced).toEqual([]);
});

it('runs a query that the callback only returns', async () => {
  const { helper, Note, notes } = await start();

  await helper.transaction((session) =>
    Note.updateOne({ _id: 'lazy' }, { likes: 1 }, { session, upsert: true }),
  );

  expect(await notes()).toEqual(['lazy']);
});
