import { describe, expect, it } from '@jest/globals';
import { Module } from '@nestjs/common';
import { Keyv } from 'keyv';
import { Cacheable, CacheAdviceModule, CacheEvict } from 'nestjs-advisor/cache';
import { readFileSync } from 'node:fs';
import { lastValueFrom, Observable, of } from 'rxjs';
import { boot } from '../../support/app.js';

// The names are those of the app that wrote the fixture: see fixtures/write-format-1.js.
class Users {
  @Cacheable({ name: 'users' }) async find(..._args) {
    return 'new';
  }
  @Cacheable({ name: 'users', key: ({ args }: any) => args[0].id }) async byKey(_user) {
    return 'new';
  }
  @Cacheable() async unnamed(_id) {
    return 'new';
  }
  @Cacheable({ name: 'users' }) watch(_id): Observable<string> {
    return of('new');
  }
  @CacheEvict({ name: 'users' }) async update(..._args) {}
  @CacheEvict({ name: 'users', all: true }) async clear() {}
}

@Module({ providers: [Users] })
class UsersModule {}

async function start() {
  const store = new Keyv();
  const fixture = JSON.parse(readFileSync('test/fixtures/format-1.json', 'utf8'));
  for (const [key, text] of Object.entries(fixture)) await store.set(key, text);
  return (await boot([], { imports: [UsersModule, CacheAdviceModule.forRoot({ store })] })).get(Users);
}

describe('an entry that the first release wrote', () => {
  describe.each([
    ['a number', [1]],
    ['a string', ['2']],
    ['a trailing undefined', [3, undefined]],
    ['two arguments', [4, 'en']],
    ['no argument', []],
    ['an object', [{ page: 1, at: new Date(0) }]],
    ['a long string', ['x'.repeat(5000)]],
  ])('for %s', (_, args: unknown[]) => {
    it.each(['update', 'clear'])('hits until %s', async (evict) => {
      const users = await start();
      expect(await users.find(...args)).toEqual(['old']);
      await users[evict](...args);
      expect(await users.find(...args)).toBe('new');
    });
  });

  it('hits under a key, without a name and for an Observable, until its own eviction', async () => {
    const users = await start();
    const read = () => Promise.all([users.byKey({ id: 5 }), users.unnamed(6), lastValueFrom(users.watch(7))]);
    await users.update(1);
    expect(await read()).toEqual([['old'], ['old'], 'old']);
    for (const id of [5, 6, 7]) await users.update(id);
    expect(await read()).toEqual(['new', ['old'], 'new']);
  });

  it.each([
    [[1], [1, { name: 'Jane' }]],
    [[1], ['1']],
    [['2'], [2]],
    [[3, undefined], [3]],
  ])('for %j goes with the eviction %j', async (args: unknown[], evicted: unknown[]) => {
    const users = await start();
    await users.update(...evicted);
    expect(await users.find(...args)).toBe('new');
  });

  it('keeps its types', async () => {
    const types = [new Date(0), 10n ** 20n, new Set(['a']), new Map([[1, undefined]]), Buffer.from('a'), NaN];
    expect(await (await start()).find('types')).toEqual(types);
  });
});
