import { describe, expect, it } from '@jest/globals';
import { Keyv } from 'keyv';
import { Cacheable, CacheEvict } from 'nestjs-advisor/cache';
import { defer, lastValueFrom, Observable } from 'rxjs';
import { bootWith, deferred, events, sleep } from '../../support/app.js';
import { inMemory, lookedUp } from '../../support/cache.js';

describe('a cached method that joins a read on a shared store', () => {
  async function twoApps() {
    const db = { name: 'old', gate: deferred() };
    class Site {
      @Cacheable({ name: 'users' })
      async user() {
        const { name } = db;
        await db.gate.promise;
        return name;
      }
      @Cacheable({ name: 'users' })
      async header(_page: number) {
        return this.user();
      }
      @Cacheable({ name: 'users' })
      async page(page: number) {
        events.push('rendered');
        return `page of ${await this.header(page)}`;
      }
      @CacheEvict({ name: 'users', all: true })
      async rename() {
        db.name = 'new';
      }
    }
    const store = new Keyv();
    const start = async () => (await bootWith(Site, [], inMemory({ store }))).it;
    return { db, first: await start(), second: await start() };
  }

  it('does not store what another app has evicted meanwhile', async () => {
    const { db, first, second } = await twoApps();
    const slow = first.user();
    await lookedUp();
    await second.rename();
    const page = first.page(1);
    await sleep(10);
    db.gate.resolve();
    await Promise.all([slow, page]);
    expect([await first.page(1), await second.page(1)]).toEqual(['page of new', 'page of new']);
  });

  it('stores its result otherwise', async () => {
    const { db, first } = await twoApps();
    const pages = [1, 2].map((page) => first.page(page));
    await sleep(10);
    db.gate.resolve();
    await Promise.all(pages);
    await Promise.all([1, 2].map((page) => first.page(page)));
    expect(events).toEqual(['rendered', 'rendered']);
  });
});

describe.each(['promise', 'observable'])('a call that finds a slow read of a %s under way', (method) => {
  async function slowRead() {
    const db = { name: 'old', reads: 0, gate: deferred() };
    const read = (name = db.name) => (db.reads++, db.gate.promise.then(() => name));
    class Users {
      @Cacheable({ name: 'users' }) async promise() {
        return read();
      }
      @Cacheable({ name: 'users' }) observable(): Observable<string> {
        return defer(() => read());
      }
      @CacheEvict({ name: 'users', all: true }) async rename() {
        db.name = 'new';
      }
    }
    const store = new Keyv();
    const start = async () => (await bootWith(Users, [], inMemory({ store }))).it;
    const [reader, writer] = [await start(), await start()];
    const find = () => (method === 'promise' ? reader.promise() : lastValueFrom(reader.observable()));
    const slow = find();
    await lookedUp();
    const findTwiceMore = async () => {
      const all = Promise.all([slow, find(), find()]);
      await lookedUp();
      db.gate.resolve();
      return [await all, db.reads];
    };
    return { writer, findTwiceMore };
  }

  it('shares it', async () => {
    const { findTwiceMore } = await slowRead();
    expect(await findTwiceMore()).toEqual([['old', 'old', 'old'], 1]);
  });

  it("shares a new one after another app's eviction", async () => {
    const { writer, findTwiceMore } = await slowRead();
    await writer.rename();
    expect(await findTwiceMore()).toEqual([['old', 'new', 'new'], 2]);
  });
});
