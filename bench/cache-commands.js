const assert = require('node:assert/strict');
const { Keyv } = require('keyv');
const { AdvisorModule } = require('nestjs-advisor');
const { Cacheable, CacheAdviceModule, CacheEvict } = require('nestjs-advisor/cache');
const { cell, decorate, start, times } = require('./support.js');

/** Counts the commands that reach a Keyv adapter, each of which is one command in Redis. */
cell(async () => {
  const data = new Map();
  let [commands, runs] = [0, 0];
  const counted =
    (command) =>
    async (...args) => {
      commands++;
      return command(...args);
    };
  const adapter = {
    get: counted((key) => data.get(key)),
    getMany: counted((keys) => keys.map((key) => data.get(key))),
    set: counted((key, text) => void data.set(key, text)),
    delete: counted((key) => data.delete(key)),
    clear: counted(() => data.clear()),
  };
  class Users {
    async find() {
      return ++runs;
    }
    async rename() {}
    async clear() {}
  }
  decorate(Users, 'find', [Cacheable({ name: 'users' })]);
  decorate(Users, 'rename', [CacheEvict({ name: 'users' })]);
  decorate(Users, 'clear', [CacheEvict({ name: 'users', all: true })]);
  const cache = CacheAdviceModule.forRoot({ store: new Keyv({ store: adapter }) });
  const app = await start({ imports: [AdvisorModule.forRoot(), cache], providers: [Users] });
  const users = app.get(Users);

  async function perCall(calls, call) {
    commands = 0;
    await Promise.all(times(calls, call));
    return commands / calls;
  }
  await users.find('warm');
  const rows = [
    ['a miss', await perCall(1, () => users.find(1)), 3],
    ['a hit', await perCall(1, () => users.find(1)), 1],
    ['an eviction by rename(id, name)', await perCall(1, () => users.rename(1, 'Jane')), 5],
    ['each of 1,000 at once', await perCall(1000, (id) => users.rename(id, 'Jane')), 4.1],
    ['each of 10 at once, for one id', await perCall(10, () => users.rename(1, 'Jane')), 0.5],
    ['an eviction of all', await perCall(1, () => users.clear()), 2],
  ];
  assert.equal(runs, 2, 'the hit did not run the method');
  await app.close();
  return rows;
});
