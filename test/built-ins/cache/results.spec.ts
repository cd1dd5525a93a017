import { Readable } from 'node:stream';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { ClassSerializerInterceptor, Controller, Get, StreamableFile, UseInterceptors } from '@nestjs/common';
import { Exclude } from 'class-transformer';
import { Keyv } from 'keyv';
import { AdviceUsageError } from 'nestjs-advisor';
import { Cacheable } from 'nestjs-advisor/cache';
import { lastValueFrom, Observable, of } from 'rxjs';
import { bootWith, rejectionOf, serve, sleep } from '../../support/app.js';
import { inKeyv, inMemory, STORES } from '../../support/cache.js';

afterEach(() => void jest.useRealTimers());

let constructed = 0;
class User {
  name = 'Jane';
  @Exclude() password = 'plum-tart';
  friends: any = [];
  constructor() {
    constructed++;
  }
  greet() {
    return `Hello, ${this.name}`;
  }
}
class Admin extends User {}
class Secret {
  #value = 1;
  get value() {
    return this.#value;
  }
}

class Reads {
  runs = 0;
  make: any;
  @Cacheable({ ttlMs: 1000 }) async find(_id?) {
    return (this.runs++, this.make());
  }
  @Cacheable() watch(): Observable<any> {
    return (this.runs++, of(this.make()));
  }
}

async function reads(setup, make) {
  const booted = await bootWith(Reads, [], setup);
  booted.it.make = make;
  return booted;
}

describe.each(STORES)('a result %s', (_, setup) => {
  it('keeps @Exclude() at work on a hit', async () => {
    let runs = 0;
    @Controller()
    @UseInterceptors(ClassSerializerInterceptor)
    class Users {
      @Get() @Cacheable() async findAll() {
        return (runs++, { items: [Object.assign(new User(), { friends: [new Admin()] })] });
      }
    }
    const { get } = await serve([], { ...setup({ classes: [User, Admin] }), controllers: [Users] });
    const body = { items: [{ name: 'Jane', friends: [{ name: 'Jane', friends: [] }] }] };
    expect([(await get('/')).body, (await get('/')).body, runs]).toEqual([body, body, 1]);
  });

  it('that is a StreamableFile fails each request, and hangs none', async () => {
    @Controller()
    class Files {
      @Get() @Cacheable() async download() {
        return new StreamableFile(Buffer.from('report'));
      }
    }
    const { get, logs } = await serve([], { ...setup(), controllers: [Files] });
    const answers = [...(await Promise.all([get('/'), get('/')])), await get('/')];
    expect(answers.map(({ status }) => status)).toEqual([500, 500, 500]);
    expect(JSON.stringify(logs.entries)).toMatch(/Files#download.*once/);
  });

  const stream = () => Readable.from(['a']);
  it.each<[string, () => unknown]>([
    ['a stream', stream],
    ['a web stream', () => new ReadableStream()],
    ['a Response', () => new Response('a')],
    ['a Request', () => new Request('http://localhost/', { method: 'POST', body: 'a' })],
    ['an iterator', () => new Map([[1, 2]]).values()],
    ["an SDK's stream", () => ({ tee() {}, async *[Symbol.asyncIterator]() {} })],
    ['a generator in a field', () => ({ rows: (function* () {})() })],
    ['an async generator in a list', () => [(async function* () {})()]],
    ['a stream in a Map', () => new Map([['body', stream()]])],
    ['a stream in a Set', () => new Set([stream()])],
    ['a stream in an entity', () => Object.assign(new User(), { friends: [{ photo: stream() }] })],
    ['a stream under a symbol', () => ({ [Symbol('body')]: stream() })],
    ['a stream after many rows', () => [...Array.from({ length: 150_000 }, () => ({})), stream()]],
    ['a stream deep down', () => Array.from({ length: 20_000 }).reduce((next) => ({ next }), stream())],
  ])('is refused if it is or holds %s', async (_, make) => {
    const { it } = await reads(setup({ classes: [User] }), make);
    expect(await rejectionOf(it.find())).toBeInstanceOf(AdviceUsageError);
    expect(await rejectionOf(it.find())).toBeInstanceOf(AdviceUsageError);
    expect(await rejectionOf(lastValueFrom(it.watch()))).toBeInstanceOf(AdviceUsageError);
  });

  it('that is an unknown async iterable is given to one caller only, with one warning', async () => {
    const make = () => {
      const source = stream();
      return { body: { [Symbol.asyncIterator]: () => source[Symbol.asyncIterator]() } };
    };
    const { it, logs } = await reads(setup(), make);
    const items: unknown[] = [];
    for (const { body } of [...(await Promise.all([it.find(), it.find()])), await it.find()]) {
      for await (const item of body) items.push(item);
    }
    expect(items).toEqual(['a', 'a', 'a']);
    expect(logs.at('warn')).toEqual([expect.stringMatching(/Reads#find is not cached.*async iterable/)]);
  });

  it('that is a page of a list is cached', async () => {
    class Page {
      data = ['a'];
      async *[Symbol.asyncIterator]() {
        yield* this.data;
      }
    }
    const { it } = await reads(setup({ classes: [Page] }), () => new Page());
    expect([await it.find(), await it.find(), it.runs]).toEqual([new Page(), new Page(), 1]);
  });

  it('is not refused for fields that are named as those of a stream', async () => {
    const row = { pipe: 'copper', next: 2, getReader: null, bodyUsed: false, stream: 'live' };
    const { it } = await reads(setup(), () => row);
    expect([await it.find(), await it.find(), it.runs]).toEqual([row, row, 1]);
  });
});

describe('classes', () => {
  it('come back at any depth and in circles, and no constructor runs', async () => {
    const [user, admin] = [new User(), new Admin()];
    user.friends = new Map([[admin, new Set([user])]]);
    admin.friends = [{ since: new Date(5), user }];
    const { it } = await reads(inKeyv({ classes: [User, Admin] }), () => [user, admin]);
    await it.find();
    constructed = 0;
    const copy = await it.find();
    expect([it.runs, constructed, copy[0] === user]).toEqual([1, 0, false]);
    expect(copy).toStrictEqual([user, admin]);
    expect([copy[1].greet(), copy[1].friends[0].user === copy[0]]).toEqual(['Hello, Jane', true]);
  });

  it('come back from a list that its items refer to, and from a long chain', async () => {
    const team = [new User(), new User()];
    for (const user of team) user.friends = team;
    const chain = Array.from({ length: 5000 }).reduce((friends) => Object.assign(new User(), { friends }), 0);
    const { it } = await reads(inKeyv({ classes: [User] }), () => ({ team, chain }));
    const [, copy] = [await it.find(), await it.find()];
    let length = 0;
    for (let user = copy.chain; user instanceof User; user = user.friends) length++;
    expect([it.runs, length, copy.team[0].friends[1] === copy.team[1]]).toEqual([1, 5000, true]);
  });

  it("come back among an Observable's values", async () => {
    const { it } = await reads(inKeyv({ classes: [User] }), () => new User());
    await lastValueFrom(it.watch());
    await sleep(2);
    expect([await lastValueFrom(it.watch()), it.runs]).toStrictEqual([new User(), 1]);
  });

  it.each<[string, () => unknown]>([
    ['Admin', () => ({ users: [new Admin()] })],
    ['User', () => new (class User {})()],
  ])('that are not listed are returned, not stored, and named: %s', async (name, make) => {
    const result = make();
    const { it, logs } = await reads(inKeyv({ classes: [User] }), () => result);
    expect([(await it.find()) === result, (await it.find()) === result, it.runs]).toEqual([true, true, 2]);
    expect(logs.at('warn')).toEqual([expect.stringMatching(new RegExp(`${name}.*classes`))]);
  });

  class Rows extends Array {}
  class Index extends Map {}
  it.each<[string, object]>([
    ['#private fields', new Secret()],
    ['a hidden field', Object.defineProperty(new User(), 'token', { value: 't' })],
    ['the items of an Array', Rows.of(1)],
    ['the entries of a Map', new Index([[1, 2]])],
  ])('that would lose %s are not stored', async (_, result) => {
    const { it, logs } = await reads(inKeyv({ classes: [result.constructor] }), () => result);
    expect([(await it.find()) === result, (await it.find()) === result, it.runs]).toEqual([true, true, 2]);
    expect(logs.at('warn')).toEqual([expect.stringContaining('Reads#find')]);
  });

  it('keep a field named __proto__ a field', async () => {
    const user = Object.defineProperty(new User(), '__proto__', { value: { admin: true }, enumerable: true });
    const { it } = await reads(inKeyv({ classes: [User] }), () => user);
    const [, copy] = [await it.find(), await it.find()];
    expect([it.runs, Object.keys(copy), copy instanceof User]).toEqual([1, Object.keys(user), true]);
  });

  it('are a miss in an app that does not list them', async () => {
    const store = new Keyv();
    await (await reads(inKeyv({ store, classes: [User] }), () => new User())).it.find();
    const { it } = await reads(inKeyv({ store }), () => 'fresh');
    expect(await it.find()).toBe('fresh');
  });

  it.each([[[User, class User {}]], [[undefined]], [User]])('refuse %p at bootstrap', async (classes) => {
    await expect(async () => reads(inKeyv({ classes }), () => 1)).rejects.toThrow(/classes/);
  });
});

it('lets go of an expired result in memory that nobody asks for again', async () => {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  const { it } = await reads(inMemory(), () => ({}));
  jest.useFakeTimers({ doNotFake: ['nextTick'] });
  const early = new WeakRef(await it.find(1));
  jest.advanceTimersByTime(2000);
  const late = new WeakRef(await it.find(2));
  jest.useRealTimers();
  await sleep();
  collect();
  expect([early.deref(), late.deref()]).toEqual([undefined, {}]);
});
